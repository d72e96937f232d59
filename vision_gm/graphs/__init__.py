"""Turn contours into labelled graphs, and compare the labels of two graphs.

This stage lies between `contours` and `matching`. In reading order:

- graph.py: `build_graph`, and the public `Graph` that it returns.
- working_graph.py: the internal graph behind a `Graph`, in working pixels.
- nodes_and_links.py: choosing evenly spread nodes, and linking those near each other.
- shape_context.py: the histograms that label the nodes.
- costs.py: the distances between two sets of labels.
- match_defaults.py: the tuned options with which `match` treats two of these graphs.
- fast_angles.py: approximations of `atan2` for compiled loops.
"""
