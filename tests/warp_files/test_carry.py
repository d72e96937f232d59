"""A steadied stack is fit for measuring, and its motion carries over to other files."""

import csv
import json
import shutil
from functools import cache

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image
from samples import FROZEN, drawn_eye

import vision_gm as vg
from vision_gm.workflows.retina import series_video as workflow

CORNERS = np.array([[200, 200], [203, 198], [0, 0], [196, 205], [201, 207], [205, 203]])
SIDE, BLINK, INNER = 160, 2, np.s_[..., 10:-10, 10:-10]
PLACED = [0, 1, 3, 4, 5]


@cache
def film():
    eye = drawn_eye(0)[0][..., 1]
    frames = np.array([eye[y : y + SIDE, x : x + SIDE] for x, y in CORNERS])
    frames[BLINK] = 5
    return frames


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def steadied(tmp_path, run):
    def series(stack, *flags, **options):
        tifffile.imwrite(tmp_path / "in.tif", stack, **options)
        return run(
            "series", tmp_path / "in.tif", "-o", tmp_path / "steady", "--reference", 0, *flags
        )

    return series


@pytest.fixture
def warp(tmp_path, run):
    def call(name, *flags, series="steady"):
        return run("warp", tmp_path / series, tmp_path / name, "-o", tmp_path / "out", *flags)

    return call


def test_the_time_axis_the_depths_and_the_calibration_are_kept(tmp_path, steadied):
    stack, stated = np.stack([film(), film() // 2], 1), {"axes": "TZYX", "finterval": 0.5}
    status = steadied(stack, imagej=True, resolution=(2, 2), metadata=stated)[0]
    with tifffile.TiffFile(tmp_path / "steady/aligned.tif") as file:
        aligned = file.asarray()
        assert (file.imagej_metadata["finterval"], file.pages[0].resolution) == (0.5, (2, 2))
    assert (status, aligned.shape, aligned[BLINK].any()) == (1, stack.shape, False)
    assert np.abs(aligned[PLACED].astype(int) - stack[0])[INNER].mean() < 0.3
    assert tifffile.imread(tmp_path / "steady/average.tif").shape == stack.shape[1:]
    rows = table(tmp_path / "steady/frames.csv")
    assert [(int(r["page"]), float(r["time_s"])) for r in rows] == [(k, k / 2) for k in range(6)]


def test_with_frames_left_out_no_interval_is_stated(tmp_path, steadied, warp):
    steadied(film(), "--placed-frames", imagej=True, metadata={"axes": "TYX", "finterval": 0.5})
    warp("in.tif")
    for name in ("steady/aligned.tif", "out/in.tif"):
        with tifffile.TiffFile(tmp_path / name) as file:
            assert (len(file.pages), file.imagej_metadata.get("finterval")) == (5, None)


def test_white_is_zero_stays_so_in_every_picture(tmp_path, steadied):
    steadied(255 - film(), photometric="miniswhite")
    for name in ("aligned.tif", "average.png"):
        shown = np.array(Image.open(tmp_path / "steady" / name).convert("L"), int)
        assert np.abs(shown - film()[0])[INNER].mean() < 0.3


def test_the_motion_is_carried_to_a_signal_to_labels_and_back(tmp_path, steadied, warp):
    steadied(film())
    signal, labels = film().astype("u2") * 100, (film() < 100) * np.uint8(7)
    tifffile.imwrite(tmp_path / "signal.tif", signal, imagej=True, metadata={"axes": "TYX"})
    np.save(tmp_path / "labels.npy", labels)
    assert warp("signal.tif", "--placed-frames")[0] == 0
    status, summary, _ = warp("labels.npy", "--json")
    (lost,) = summary["files"][0]["labels"]
    assert (status, lost["label"], 0 < lost["outside_share"] < 0.1) == (1, 7, True)
    carried = tifffile.imread(tmp_path / "out/signal.tif").astype(int)
    assert (len(carried), np.abs(carried - signal[0])[INNER].mean() < 30) == (5, True)
    assert (np.load(tmp_path / "out/labels.npy")[PLACED] == labels[0])[INNER].all()

    Image.fromarray(labels[0]).save(tmp_path / "region.png")
    warp("region.png", "--inverse")
    assert (tifffile.imread(tmp_path / "out/region.tif") == labels)[PLACED][INNER].all()

    np.save(tmp_path / "short.npy", signal[:5])
    status, _, error = warp("short.npy")
    assert (status, "has 5 frames, and the series has 6" in error) == (2, True)


@pytest.mark.parametrize(("axes", "count"), [("TCYX", 2), ("TZYX", 6)])
def test_the_planes_of_an_average_are_no_frames(tmp_path, steadied, warp, axes, count):
    stack = np.stack([film() * np.uint16(k + 1) for k in range(count)], 1)
    steadied(stack, imagej=True, metadata={"axes": axes})
    assert warp("steady/average.tif", "--inverse")[0] == 0
    with tifffile.TiffFile(tmp_path / "out/average.tif") as file:
        assert (file.series[0].axes, file.series[0].shape) == (axes, stack.shape)
        assert np.abs(file.asarray() - stack)[PLACED][INNER].mean() < 1


def test_a_frozen_series_carries_points_by_their_frames(tmp_path, warp):
    shutil.copytree(FROZEN / "series-1", tmp_path / "steady")
    (tmp_path / "cells.csv").write_text("frame,x,y\n0,50,60\n1,50,60\n2,50,60\n")
    status, text, _ = warp("cells.csv")
    assert (status, "1 of 3 rows have a point left empty" in text) == (1, True)
    rows = table(tmp_path / "out/cells.csv")
    found = [[float(row[axis] or "nan") for axis in "xy"] for row in rows]
    assert np.allclose(found, [[50, 60], [53, 58], [np.nan] * 2], atol=0.1, equal_nan=True)
    assert vg.load_transform(tmp_path / "steady/transforms/000001.json").moving_shape == (160, 160)
    for text, cause in (
        ("x,y\n1,2\n", "no column called frame"),
        ("frame,x,y\n0,1,2\n3,1,2\n", "0 to 2"),
        ("frame,x,y\n1,1,2\n2,1,2\n", "--first-frame"),
    ):
        (tmp_path / "cells.csv").write_text(text)
        assert cause in warp("cells.csv")[2]


@pytest.mark.parametrize(
    ("text", "flags"),
    [(" ,X,Y,Slice\n1,50,60,2\n", []), ("X,Y,frame\n50,60,2\n", ["--first-frame", 1])],
)
def test_frames_that_are_counted_from_1(tmp_path, warp, text, flags):
    shutil.copytree(FROZEN / "series-1", tmp_path / "steady")
    (tmp_path / "cells.csv").write_text(text)
    assert warp("cells.csv", *flags)[0] == 0
    (row,) = table(tmp_path / "out/cells.csv")
    assert [float(row["X"]), float(row["Y"])] == pytest.approx([53, 58], abs=0.1)


def test_an_outline_s_depth_is_no_frame_if_the_recording_has_depths(tmp_path, steadied, warp):
    steadied(np.stack([film()] * 2, 1), imagej=True, metadata={"axes": "TZYX"})
    point = {"type": "Point", "coordinates": [50, 60], "plane": {"z": 1, "t": 0}}
    (tmp_path / "a.geojson").write_text(json.dumps(point))
    dots = roifile.ImagejRoi.frompoints([[50.0, 60.0]] * 2)
    dots.roitype, dots.counters = roifile.ROI_TYPE.POINT, np.zeros(2, "u1")
    dots.counter_positions = np.array([2, 3], "u4")  # pages, of which each frame has two
    dots.tofile(tmp_path / "a.roi")
    assert warp("a.geojson")[0] == warp("a.roi")[0] == 0
    moved = json.loads((tmp_path / "out/a.geojson").read_text())["coordinates"]
    assert moved == pytest.approx([50, 60], abs=0.1)
    moved = roifile.roiread(tmp_path / "out/a.roi").coordinates()
    assert moved == pytest.approx(np.array([[50, 60], [53, 58]]), abs=0.1)


@pytest.mark.parametrize(("gap", "fill"), [(0, 0), (-9999, -9999)])
def test_no_data_is_not_averaged_and_fills_a_blink(tmp_path, steadied, warp, gap, fill):
    stack = film().astype("i2") * 10 + 800
    stack[:, 5:15, 5:15] = gap
    steadied(stack)
    assert np.nanmin(tifffile.imread(tmp_path / "steady/average.tif")) > 800
    warp("in.tif")
    for name in ("steady/aligned.tif", "out/in.tif"):
        assert (tifffile.imread(tmp_path / name)[BLINK] == fill).all()


def test_a_recording_in_several_files(tmp_path, run, warp):
    (tmp_path / "parts").mkdir()
    for name, part in (("9.tif", film()[:3]), ("10.tif", film()[3:])):
        tifffile.imwrite(tmp_path / "parts" / name, part, photometric="minisblack")
    run("series", tmp_path / "parts", "-o", tmp_path / "steady", "--reference", 0)
    rows = [row for row in table(tmp_path / "steady/frames.csv") if row["status"] == "ok"]
    shifts = [[float(row["shift_x"]), float(row["shift_y"])] for row in rows]
    assert np.allclose(shifts, CORNERS[PLACED] - CORNERS[0], atol=0.1)
    assert warp("parts")[0] == 0
    assert len(tifffile.imread(tmp_path / "out/parts.tif")) == 6


def test_a_rerun_replaces_all_or_nothing_and_clears_what_a_killed_one_left(
    tmp_path, steadied, monkeypatch
):
    def contents():
        files = (path for path in (tmp_path / "steady").rglob("*") if path.is_file())
        return {path.name: path.read_bytes() for path in files if path.name != ".vision-gm-files"}

    def fail(*_):
        raise OSError(28, "No space left on device")

    steadied(film())
    before = contents()
    (tmp_path / "steady/.vision-gm-work/new").mkdir(parents=True)
    (tmp_path / "steady/.vision-gm-work/new/aligned.tif").touch()
    with monkeypatch.context() as patched:
        patched.setattr(workflow, "motion_figure", fail)
        assert steadied(film()[3:], photometric="minisblack")[0] == 2
    assert contents() == before
    assert steadied(film()[3:], photometric="minisblack")[0] == 0
    listed = json.loads(contents()["series.json"])["files"]
    assert {name for name in contents() if name[0] != "."} == {
        "series.json",
        *(name.rpartition("/")[2] for name in listed),
    }
    assert "000005.json" not in contents()


def test_a_declared_no_data_value_is_not_blended_though_it_adjoins_the_data(tmp_path, steadied):
    stack = film()[PLACED].astype("i2") * 10
    gap = int(stack.min()) - 1
    stack[:, 20:30, 20:30] = gap
    steadied(stack, photometric="minisblack", extratags=[(42113, "s", 0, str(gap), True)])
    from_python = vg.register_series(tmp_path / "in.tif", reference=0).average()
    for average in (tifffile.imread(tmp_path / "steady/average.tif"), from_python):
        assert np.nanmax(np.abs(average - film()[0] * 10.0)[INNER]) < 30
        assert np.isnan(average[27, 25])


def test_indexed_colours_keep_their_pixel_size_and_interval(tmp_path, steadied, warp):
    rng = np.random.default_rng(0)
    order, colours = rng.permutation(256).astype("u1"), np.zeros((3, 256), "u2")
    colours[:, order] = np.arange(256) * 257
    noisy = rng.normal(film()[PLACED] * 3.0 - 150, 6).clip(0, 255).astype("u1")
    stated = {"axes": "TYX", "finterval": 0.5, "unit": "um"}
    steadied(order[noisy], colormap=colours, imagej=True, resolution=(2, 2), metadata=stated)
    warp("in.tif")
    for name in ("steady/aligned.tif", "out/in.tif"):
        with tifffile.TiffFile(tmp_path / name) as file:
            assert (file.asarray()[0] == noisy[0, ..., None]).all()
            assert (file.imagej_metadata["finterval"], file.pages[0].resolution) == (0.5, (2, 2))


def test_a_truncated_recording_is_no_full_success(tmp_path, run):
    tifffile.imwrite(path := tmp_path / "in.tif", film()[PLACED], imagej=True)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    status, said, notes = run("series", path, "-o", tmp_path / "out")
    assert (status, "aligned 3 of 3" in said, "truncated" in notes) == (1, True, True)


def test_values_of_two_calibrations_are_not_averaged(tmp_path, run):
    (folder := tmp_path / "in").mkdir()
    for k in (0, 1):
        stated = {"cf": 0, "c0": 0, "c1": k + 1}
        tifffile.imwrite(folder / f"{k}.tif", film()[0], imagej=True, metadata=stated)
    status, _, error = run("series", folder, "--kind", "frames", "-o", tmp_path / "out")
    assert (status, "another calibration of values" in error) == (2, True)
    with pytest.raises(vg.InputError, match="differ in their calibration of values"):
        vg.register_series(folder, kind="photographs").average()
