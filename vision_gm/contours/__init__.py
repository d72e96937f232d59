"""The first stage of both jobs: from the pixels of an image to points along its lines.

contours.py       `Contours`, the public result of this stage
working_frame.py  where a view at the working scale lies in its original image
centrelines.py    lines in working pixels, and the search for the nearest parallel point
filters.py        depth conversion, resizing and blurring, which later stages use too
retina/           tracing the vessels of a retina
characters/       finding the ink and the strokes of a handwritten character
"""
