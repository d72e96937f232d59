"""The formats of vision-gm's own results. docs/reference/stored-files.md describes each.

transforms.py   a spline as JSON, and a series' folder of such transforms
archives.py     named arrays with a JSON header, in an .npz file
classifiers.py  a fitted classifier, as such an archive
runs.py         .vision-gm-run, from which a review takes up a batch or a study
"""
