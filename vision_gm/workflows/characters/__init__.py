"""Do the work of the ``classify`` commands, from files to files.

selection.py           which samples a command works on, and the packing of them
fit.py                 fits a classifier, or adds to one, and saves it
predict.py             classifies images in resumable tasks, and writes results.csv
assessment.py          the errors, confusions and rejection curve of predictions with labels
cross_validate.py      runs the cross-validation, and writes its tables and figures
groups.py              finds each sample's writer or document, for ``--groups``
audit.py               ranks the samples by how doubtful their labels are
piles.py               clusters or searches unlabelled samples
sheet_pages.py         cuts pages into cells for ``--grid``, and writes each sheet's results
sheet_orientation.py   finds which way up each sheet lies
"""
