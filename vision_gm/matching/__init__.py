"""Match the nodes of two graphs. This package knows nothing of images.

A graph is a tuple of adjacency matrices (layers), one for each type of link. Graph `a` has n nodes
and graph `b` has m. An assignment gives the node of `b` for each node of `a`, or -1 for none.

- match.py: `match`, the entry point. Start here.
- named_graphs.py: networkx graphs, DataFrames and the names of nodes.
- adjacency.py: adjacency matrices from tables of links, and whether the graphs are directed.
- validation.py: the checks on the arguments.
- objective.py: the objective by which every method is judged, in the caller's units.
- problem.py: what a solver takes and returns, and the rescaling of its weights.
- seeds.py: known pairs of nodes.
- methods.py: the table of solvers.
- runs.py: running one solver from several starts, and the result type `Matching`.
- information.py, chance.py: whether a result is any better than chance.
- match_many.py, qap.py: the entry points for stacks of problems and for quadratic assignment.
- solvers/: one file for each solver.
- core/: the numerical building blocks of the solvers.
- auto/: the default method, which tries several solvers and keeps the best result.
"""
