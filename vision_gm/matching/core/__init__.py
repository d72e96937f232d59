"""The numerical building blocks that the solvers share. Most are Numba kernels.

A graph with n nodes is matched to a graph with m nodes. An assignment is an array of n columns,
with -1 for an unmatched row. A soft assignment X is a non-negative (n, m) matrix whose rows and
columns sum to at most 1. `linear` is the (n, m) cost of each pair of nodes.

- assignment.py: the linear assignment problem, and rounding a soft assignment.
- terms.py: the Hessians of quadratic objectives, as sums of maps X -> c L^T X R.
- pair_list.py: sparse versions of both, for problems in which few pairs are allowed.
- relaxations.py: PATH's convex and concave relaxations.
- frank_wolfe.py: the Frank-Wolfe descent that PATH, FAQ and QCV use.
- sinkhorn.py: Sinkhorn's normalisation, and GA's softassign.
- gaussian.py: GA's Gaussian compatibility between links.
- starts.py: the flat, random and Newton starts.
- symmetry.py: a start for symmetric graphs, by colour refinement or greedy growth.
"""
