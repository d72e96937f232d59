"""From points to labelled graphs: nodes, links, shape contexts and label costs."""
