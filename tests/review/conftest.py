import shutil
import threading

import pytest
from samples import drawn_eye, save, turned

import vision_gm as vg
from vision_gm.review.server import ReviewServer
from vision_gm.review.session import Review


@pytest.fixture(scope="session")
def first_batch(tmp_path_factory):
    """The pairs a and b, of which b shows two eyes, and an image without a partner."""
    folder, eye = tmp_path_factory.mktemp("review"), drawn_eye(0)[0]
    images = {"a_1": eye, "a_2": turned(eye, 10)[0], "b_1": eye, "b_2": drawn_eye(1)[0], "c_1": eye}
    for name, pixels in images.items():
        save(folder / "in" / f"{name}.png", pixels)
    vg.register_batch(folder / "in", folder / "out", warp=False, n_jobs=1)
    return folder


@pytest.fixture
def output(first_batch, tmp_path):
    shutil.copytree(first_batch, tmp_path, dirs_exist_ok=True)
    return tmp_path / "out"


@pytest.fixture
def server(output):
    server = ReviewServer(Review(output))
    threading.Thread(target=server.serve, daemon=True).start()
    yield server
    server.stop()
