"""From an image of a handwritten character to its ink, and from the ink to its strokes.

ink.py          `find_readings`, which runs the steps below and scales the ink to the working size
scan.py         making any image opaque and unpadded, with its ink high
polarity.py     judging whether the ink is lighter or darker than the paper
paper.py        estimating the paper, and subtracting it
ruled_lines.py  finding and removing printed lines, such as rules, boxes and guides
readings.py     proposing guesses at which ink is the character, and ranking them
rough_ground.py reading broad strokes on a rough ground, such as papyrus
material.py     surveying a set of images for their polarity and their ground
marks.py        telling pen marks from dirt, and measuring them
blank_cells.py  deciding whether an image, such as a cell of a form, is blank
strokes.py      `trace_strokes`, which thins the ink
normalising.py  normalising the position, size and density of the strokes
"""
