"""The napari plugin. It has no method of its own, and calls only the names that `vg` exports.

napari.yaml                      what napari's menus offer
register.py, warp.py, steady.py  a widget each
panel.py                         what they share: choosing layers, the worker thread, the verdict
grid.py                          from napari's (row, column) and a layer's place to (x, y) in pixels
carry.py                         each kind of layer through a transform
samples.py                       the examples
"""
