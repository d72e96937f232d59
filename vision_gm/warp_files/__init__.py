"""``vision-gm warp``: applying a saved transform, or the transforms of a series, to files.

In reading order:

    dispatch.py       The entry point, which lists the files and hands each to one of the last three
    frame_warps.py    The warp of each frame, and the options and the outcome for any kind of file
    file_pairing.py   Which photograph of a series each file belongs to, judged by its name
    image_files.py    Warping and writing images, masks and stacks
    table_files.py    Warping tables of points, boxes and circles
    outline_files.py  Warping GeoJSON and ImageJ's ROI files
"""
