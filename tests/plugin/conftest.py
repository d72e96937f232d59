"""One real window for all the tests. Its widgets are opened as from the menu, and clicked."""

import napari
import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt

import vision_gm as vg

TITLES = {"register": "Register a pair", "warp": "Warp a layer", "stabilise": "Stabilise a stack"}


@pytest.fixture(scope="session")
def window(qapp):
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    """Empty. No test may end with an error in napari's notifications, where tracebacks go."""
    yield window
    window.window.remove_dock_widget("all")
    window.layers.clear()
    errors = [record for record in notification_manager.records if record.severity == "error"]
    notification_manager.records.clear()
    assert not errors


@pytest.fixture
def widget(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("vision-gm", TITLES[name])[1]


@pytest.fixture
def click(qtbot):
    return lambda button: qtbot.mouseClick(button.native, Qt.MouseButton.LeftButton)


@pytest.fixture
def verdict(qtbot, click):
    """Press a panel's button, wait, and return what it says."""

    def run(panel, press=True):
        if press:
            click(panel.run_button)
        qtbot.waitUntil(lambda: panel.run_button.enabled, timeout=240_000)
        return panel.verdict.toPlainText()

    return run


@pytest.fixture(scope="session")
def oblong(pair):
    """The pair with no side like another, so that rows cannot pass for columns."""
    fixed, moving, landmarks = pair
    kept = (landmarks[:, 1] < 600) & (landmarks[:, 2] < 520)
    return fixed[:620], moving[:, :540], landmarks[kept]


@pytest.fixture
def saved(tmp_path):
    """A bent transform from 60 x 90 to 80 x 100 pixels, and its file."""
    moving = np.array([(0, 0), (89, 0), (0, 59), (89, 59), (45, 30)])
    fitted = vg.fit_spline(moving, moving + [*[(5, 9)] * 4, (8, 5)])
    parts = fitted.centre, fitted.scale, fitted.controls, fitted.weights, fitted.affine
    transform = vg.ThinPlateSpline(*parts, (80, 100), (60, 90))
    transform.save(tmp_path / "transform.json")
    return transform, tmp_path / "transform.json"
