"""The workflows of the commands for retina images, from input files to an output folder.

In reading order:

    register_pair.py       `register`, for one pair of images
    series_photographs.py  `series`, for a folder of one eye's photographs
    series_video.py        `series`, for the frames of a recording
    series_files.py        The files that both kinds of series write: average, mosaic and summary
    evaluate.py            `evaluate`, which scores registrations against landmarks
"""
