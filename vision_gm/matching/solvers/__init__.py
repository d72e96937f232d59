"""The graph matching solvers, one in each file. The table in matching/methods.py lists them.

Each takes a `Problem` and returns a `Solution`. Unless its file says otherwise, a solver seeks the
assignment P that minimises weight * ||A - P B P^T||^2 + <linear, P>. X is a soft assignment, which
relaxes P. "PATH" and "LiSA" in a reference are the papers that path.py and lisa.py cite.

- path.py: path following from a convex to a concave relaxation.
- ga.py: graduated assignment.
- faq.py, fugal.py: Frank-Wolfe on the indefinite relaxation, with hard or soft steps.
- lisa.py: sorting by the leading eigenvector, for huge graphs.
- exact.py: branch and bound, for tiny graphs.
- labels.py, qcv.py, umeyama.py, lp.py, dspfp.py, smkb.py: baselines for comparison.
- tabu.py: the local search that can follow any of them.
"""
