"""Run experiments on labelled characters, for ``vision-gm classify cv`` and ``classify audit``.

cross_validation.py   the experiment, its nested choice of alpha and k, and its learning curve
splits.py             deals the images into folds, and keeps each writer or document in one
folds.py              classifies each fold, from all pairs' scores or by the neighbour search
baselines.py          the SVMs that the matching is compared with
statistics.py         error rates, their confidence intervals, and paired tests
audit.py              ranks the examples by how doubtful their labels are
"""
