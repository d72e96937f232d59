"""From a character's picture to a point, so that like characters lie near each other.

sketches.py     maps of the picture's edges, by direction
layer.py        one layer of a convolutional kernel network on those
projection.py   fewer dimensions, in which the ways that one character varies count for little
"""
