import threading

import napari
import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtGui import QOpenGLContext
from samples import drawn_eye, mean_distance

import vision_gm as vg


def in_world(layer, points):
    return np.array([layer.data_to_world(point[::-1]) for point in points])


def names(viewer):
    return [layer.name for layer in viewer.layers]


@pytest.mark.parametrize("sample", ["whole", "part", "resized"])
def test_the_samples_register_as_they_open(viewer, widget, verdict, sample):
    panel = widget("register")
    viewer.open_sample("vision-gm", sample)
    assert verdict(panel).startswith(f"Registered {sample}_2 to {sample}_1")
    added = ["registered", "uncertainty (px)", "change"]
    assert names(viewer)[2:] == [f"{sample}_2 {name}" for name in added]
    screen = viewer.screenshot(canvas_only=True, flash=False)[..., :3].astype(int)
    assert np.mean(screen[..., 0] > screen[..., 2] + 50) > 0.05  # A red fundus is drawn.


def test_results_lie_on_the_fixed_image_and_carry_points(viewer, widget, verdict, oblong):
    before, after, landmarks = oblong
    after = after.copy()
    after[300:310, 200:210] //= 2
    fixed = viewer.add_image(before, name="a", scale=(2, 3), translate=(50, -20))
    moving = viewer.add_image(after, name="b", scale=(0.5, 0.5), translate=(7, 900), rotate=20)
    warp = widget("warp")
    assert "Registered" in verdict(widget("register"))
    warped, radii, change = viewer.layers[2:]
    expected = vg.register(before, after)
    assert np.array_equal(warped.data, expected.warp(after))
    for layer in warped, radii, change:
        assert (*layer.scale, *layer.translate) == (2, 3, 50, -20)
    x, y = expected.transform([205, 305]).round().astype(int)
    assert change.data[y, x] < -1
    assert radii.data[y, x] == pytest.approx(expected.uncertainty([205, 305]), rel=0.1)

    warp.source.choose(viewer.add_points(in_world(moving, landmarks[:, 2:]), name="spots"))
    assert verdict(warp) == "Added spots warped."
    found = in_world(viewer.layers[-1], viewer.layers[-1].data[:, ::-1])
    assert mean_distance(found, in_world(fixed, landmarks[:, :2])) < 1.5
    for layer in fixed, change, viewer.layers[-1]:
        warp.source.choose(layer)
        assert "in the fixed image's frame already" in verdict(warp)

    viewer.layers.remove(moving)
    warp.source.choose(viewer.layers["spots"])
    assert "the moving image that was registered is deleted" in verdict(warp)


def test_a_layer_is_freed_in_the_context_of_the_canvas(viewer, widget):
    widget("register")
    layer, contexts = viewer.add_image(np.zeros((9, 9))), []
    canvas = viewer.window._qt_viewer.canvas.native
    viewer.layers.events.removed.connect(
        note := lambda: contexts.append(QOpenGLContext.currentContext()), position="first"
    )
    other = napari.Viewer()
    other.screenshot(flash=False)
    viewer.layers.remove(layer)
    other.close()
    viewer.layers.events.removed.disconnect(note)
    assert contexts == [canvas.context()]


def test_a_refusal_adds_nothing_and_says_why(viewer, widget, verdict):
    for seed in 1, 2:
        viewer.add_image(drawn_eye(seed)[0])
    panel = widget("register")
    assert verdict(panel).startswith("Refused: the vessels of the two images do not line up")
    assert len(viewer.layers) == 2 and not panel.save_button.enabled


def test_a_mirror_image_needs_its_tick(viewer, widget, verdict, oblong):
    viewer.add_image(oblong[0])
    viewer.add_image(oblong[1][:, ::-1])
    panel = widget("register")
    assert verdict(panel).endswith("Tick 'Allow mirror'.")
    panel.mirror.value = True
    assert "It is a mirror image" in verdict(panel)


def test_seeds_are_clicked_on_the_canvas(viewer, widget, verdict, click, qtbot, oblong):
    fixed = viewer.add_image(oblong[0], scale=(2, 2), translate=(30, 0))
    moving = viewer.add_image(oblong[1], translate=(0, 100))
    panel, canvas = widget("register"), viewer.window._qt_viewer.canvas.native
    rows = oblong[2][[10, 70, -10]]
    for role, image, points in ("fixed", fixed, rows[:, :2]), ("moving", moving, rows[:, 2:]):
        click(panel.seed_buttons[role])
        assert [x.name for x in viewer.layers if x.visible] == [image.name, f"{image.name} seeds"]
        for place in in_world(image, points):
            viewer.scene.camera.center, viewer.scene.camera.zoom = place, 4
            qtbot.wait(450)  # Or it is a double click.
            middle = QPoint(canvas.width() // 2, canvas.height() // 2)
            qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=middle)
        assert mean_distance(viewer.layers[-1].data[:, ::-1], points) < 1
        assert list(viewer.layers[-1].text.values) == ["1", "2", "3"]
        if role == "fixed":
            assert "the fixed image has 3 and the moving one 0" in verdict(panel)
    assert "Registered" in verdict(panel)
    seeds = panel.seeds["moving"].layer
    seeds.data = seeds.data[:, ::-1]
    assert "where the seeds put them" in verdict(panel)
    panel.images["fixed"].choose(moving)
    panel.images["moving"].choose(fixed)
    assert "Registered" in verdict(panel)  # without the seeds, which are of the other images


def test_the_transform_is_saved_but_over_no_input(
    viewer, widget, verdict, click, oblong, tmp_path, monkeypatch
):
    exif = Image.Exif()
    exif[274] = 3
    Image.fromarray(oblong[0]).save(tmp_path / "a.png")
    Image.fromarray(oblong[1]).save(tmp_path / "b.jpg", exif=exif, quality=95)
    viewer.open([tmp_path / "a.png", tmp_path / "b.jpg"])
    panel = widget("register")
    verdict(panel)
    for name, words in ("a.png", "would be overwritten"), ("t.json", "It takes b to a"):
        path = str(tmp_path / name)
        monkeypatch.setattr(
            "vision_gm.plugin.register_widget.show_file_dialog", lambda *_, p=path: p
        )
        click(panel.save_button)
        assert words in panel.verdict.toPlainText()
    assert mean_distance(vg.load_transform(path)(oblong[2][:, 2:]), oblong[2][:, :2]) < 0.5
    saved = vg.load_transform(path)
    assert np.abs(saved.warp(tmp_path / "b.jpg") - saved.warp(oblong[1]).astype(int)).mean() < 2

    vg.register(tmp_path / "a.png", tmp_path / "b.jpg").transform.save(path)
    warp = widget("warp")
    warp.file.value = path
    warp.source.choose(viewer.layers["b"])
    assert "napari ignores its EXIF tag" in verdict(warp)


@pytest.mark.parametrize(
    ("images", "words"),
    [
        ([], "choose a layer for 'Fixed image'"),
        ([np.eye(99)], "both the fixed and the moving image"),
        ([np.ones((5, 99, 99))], "choose a layer"),
        ([np.eye(99), np.where(np.eye(99), np.nan, 1)], "NaN"),
        ([np.zeros((99, 99))] * 2, "no vessels"),
    ],
)
def test_bad_input_gets_a_message(viewer, widget, verdict, images, words):
    for image in images:
        viewer.add_image(image)
    assert words in verdict(widget("register"))


@pytest.mark.parametrize("by_closing", [False, True])
def test_work_is_off_the_main_thread_and_can_be_stopped(
    viewer, widget, verdict, click, qtbot, monkeypatch, by_closing
):
    go_on, ended, register = threading.Event(), [], vg.register

    def held(*images, **options):
        go_on.wait(60)
        try:
            ended.append(register(*images, **options))
        except Exception as error:
            ended.append(type(error).__name__)
            raise

    monkeypatch.setattr(vg, "register", held)
    viewer.open_sample("vision-gm", "whole")
    panel = widget("register")
    click(panel.run_button)
    assert panel.progress_bar.isVisibleTo(panel.native) and not panel.run_button.enabled
    if by_closing:
        panel.native.parent().destroyOnClose()  # as its cross does
    else:
        click(panel.cancel_button)
    go_on.set()
    qtbot.waitUntil(lambda: bool(ended), timeout=60_000)
    assert by_closing or verdict(panel, press=False) == "Cancelled."
    assert (ended, len(viewer.layers)) == (["Cancelled"], 2)


@pytest.mark.parametrize("kind", ["labels", "shapes"])
def test_a_mask_picks_what_is_registered(viewer, widget, verdict, kind):
    viewer.add_image(drawn_eye(1)[0], name="a")
    viewer.add_image(np.hstack([drawn_eye(0)[0], drawn_eye(1)[0]]), name="b", scale=(2, 2))
    if kind == "labels":
        mask = viewer.add_labels(np.array([[0, 3]]).repeat(60, 1).repeat(60, 0), scale=(20, 20))
    else:
        mask = viewer.add_shapes([[[0, 1200], [1200, 2400]]], shape_type="rectangle")
    panel = widget("register")
    panel.masks["moving"].choose(mask)
    assert "Registered" in verdict(panel)
    transform = viewer.layers["b registered"].metadata["transform"]
    assert transform([900, 300]) == pytest.approx([300, 300], abs=0.5)
