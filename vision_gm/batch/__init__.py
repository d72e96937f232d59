"""Registers many pairs of images into a folder that a later run can resume.

run.py              `register_batch`, which runs the steps below
pairing.py          `find_pairs`: which image is registered to which
one_pair.py         the work on one pair, unless its stored result still holds
pair_files.py       the files and the summary of one registered pair
trace_cache.py      tracing an image once for all the pairs that use it
clicked_points.py   points that a user has clicked, as seeds
decisions.py        a reviewer's decisions, and when they lapse
results.py          results.csv and the report
previews.py         pictures of the images that are in no pair
store.py            the output folder, with a subfolder and a record for each pair
origins.py          what happens to old subfolders when their images change or are deleted
"""
