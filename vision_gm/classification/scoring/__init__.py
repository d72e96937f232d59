"""How unlike two characters are: outline, graph matching, spline, direction maps."""
