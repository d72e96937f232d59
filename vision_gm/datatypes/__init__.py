"""Plain value types that the file readers produce and the stages use. Nothing here reads a file.

images.py        an image's pixel values, with its calibration, geometry and EXIF orientation
masks.py         telling a label mask from a photograph
cells.py         the values in the cells of a table
link_table.py    a graph as a table with a row for each link
link_columns.py  the roles of that table's columns
"""
