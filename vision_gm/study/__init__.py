"""Takes a table of visits to a table of measurements: how large each lesion is, and how it grows.

run.py           `run_study`, which runs the steps below for each eye, and writes the tables
register_eye.py  registers an eye's visits as a series to its baseline
measure_eye.py   measures an eye's masks, unless the stored measurements still hold, and draws them
doubts.py        signs that a visit's image or mask is the wrong file
scale.py         the size of a baseline's pixel in millimetres
labels.py        which labels of an eye's masks are the same
areas.py         each label's area, its part in the shared field, and what it gained and lost
tables.py        the rows of measurements.csv
growth.py        the rates of growth
"""
