"""Reading and writing files. No other package knows a file format.

files.py        opening inputs with clear errors, atomic writes, JSON, and format versions
compression.py  inputs that are compressed with gzip, bzip2 or xz
file_types.py   recognising videos and unsupported formats by their first bytes
file_names.py   sorting file names, making safe ones, and matching files to images by name
folders.py      finding the images in a folder
digests.py      the cached hashes of a batch's inputs
images/         images, stacks and videos
tables/         CSV files and other tables of text
characters/     data sets of handwritten characters
graphs/         graphs and assignment problems
retina/         pairs, visits, regions, reviewers' decisions, landmarks, points and outlines
saved/          vision-gm's own formats for transforms, classifiers and runs
outputs/        output folders, which are replaced as a whole
"""
