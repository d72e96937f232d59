"""Score how unlike two characters are, by matching their graphs.

    outline.py         from a character's ink to its strokes, graph and edges
    glyphs.py          those as flat arrays for the kernels, with a label for each node
    node_matching.py   the links and label costs of a pair, and the assignment of its nodes
    warp_score.py      the spline through the matched nodes, and what still differs under it
    scores.py          the entry points, which score many pairs under either metric

Lengths are in the normalised frame, where a character's strokes spread about 1 from its centre.
"""
