"""Do the work of ``classify fit``, ``classify predict`` and ``classify cv``, from files to files.

selection.py           which samples a command works on, and the packing of labelled ones
fit.py                 fits a classifier, or adds to one, and saves it
predict.py             classifies images in resumable tasks, and writes results.csv
assessment.py          the errors, confusions and rejection curve of predictions with labels
cross_validate.py      runs the cross-validation, and writes its table and figures
sheet_pages.py         cuts pages into cells for ``--grid``, and writes each sheet's results
sheet_orientation.py   finds which way up each sheet lies
"""
