"""Cross-validate the classifier beside some baselines, for ``vision-gm classify cv``.

cross_validation.py   the experiment, its nested choice of alpha and k, and its table of errors
folds.py              classifies each fold, from all pairs' scores or by the neighbour search
baselines.py          the SVMs that the matching is compared with
"""
