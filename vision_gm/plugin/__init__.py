"""The napari plugin: three widgets, which call only the names that `vision_gm` exports.

napari.yaml          declares the entries of napari's menus
panel.py             the widgets' base class: choosing layers, the worker thread and the result
layer_geometry.py    converts between napari's (row, column) in layers and (x, y) in image pixels
register_widget.py   the widget "Register a pair"
warp_widget.py       the widget "Warp a layer"
stabilise_widget.py  the widget "Stabilise a stack", for the frames of a video
samples.py           opens the example images
"""
