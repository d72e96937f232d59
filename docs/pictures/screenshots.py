"""Take the manual's screenshot of the napari plugin, by driving it on a shipped example."""

import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

viewer = napari.Viewer()
viewer.window.resize(1400, 860)
viewer.open_sample("vision-gm", "whole")
viewer.layers["whole_2"].data[300:310, 420:430] //= 2  # A spot, for the layer of change.
panel = viewer.window.add_plugin_dock_widget("vision-gm", "Register a pair")[1]
panel.run_button.native.click()
while not panel.run_button.enabled:
    QApplication.processEvents()
    time.sleep(0.05)
viewer.layers["whole_2 registered"].opacity = 0.6
viewer.reset_view()
picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
picture.convert("RGB").save(Path(__file__).with_name("napari.jpg"), quality=85, optimize=True)
viewer.close()
