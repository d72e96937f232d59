"""The method "auto": run a portfolio of solvers, polish their answers, and keep the best.

An answer is an assignment with its loss, and to polish one is to improve it by local search.
Every budget depends on the graphs' size alone, and never on time, so results repeat.

- portfolio.py: `solve_auto`, which runs the stages. Start here.
- weight_scales.py: bringing both graphs' weights to a comparable scale.
- selection.py: which solvers and searches suit a request.
- ransac_growth.py: a search for dense graphs with outliers.
- subgraph_search.py: Ullmann's search for a copy of a small graph within a large one.
- ranking.py: the loss by which answers are compared.
- polish.py: local search, a search for a different answer, and offspring of the best answers.
"""
