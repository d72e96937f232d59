import json
import shutil
from itertools import combinations

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import FROZEN, drawn_eye, mean_distance, save
from skimage import data

import vision_gm as vg
from pipelines.benchmarks.retina.fields import ring_of_cameras, true_overlaps, worst_gap
from pipelines.benchmarks.retina.montages import area_on_mosaic
from vision_gm.contours.working_frame import WorkingFrame
from vision_gm.series.montage_blending import Rim
from vision_gm.series.pairwise_links import Link
from vision_gm.series.spherical_eye_model import fit_eye

SIDE = 480


@pytest.fixture(scope="module")
def ring():
    rng, retina = np.random.default_rng(0), cv2.resize(drawn_eye(1, 900)[0][..., 1], (1500, 1500))
    cameras = ring_of_cameras(6, rng, (28, 32), SIDE)
    return cameras, [camera.photograph(retina, 1000, rng) for camera in cameras]


@pytest.fixture(scope="module")
def written(ring, tmp_path_factory):
    from vision_gm.registration.options import DEFAULTS
    from vision_gm.workflows.retina.series_photographs import register_folder

    folder = tmp_path_factory.mktemp("montage")
    for k, field in enumerate(ring[1]):
        save(folder / f"fields/F{k}.png", field)
    register_folder(folder / "fields", folder / "out", None, None, DEFAULTS, 1, lambda *_: None)
    return folder / "out", json.loads((folder / "out/series.json").read_text())


def test_a_ring_closes_and_states_every_overlap(ring, written):
    cameras, (folder, summary) = ring[0], written
    transforms = [vg.load_transform(folder / image["transform"]) for image in summary["images"]]
    assert summary["reference"].endswith("F0.png")
    assert worst_gap(cameras, transforms) < 1
    stated = {(int(o["first"][-5]), int(o["second"][-5])): o for o in summary["overlaps"]}
    assert all(0 < stated[pair]["residual_px"] < 0.5 for pair in true_overlaps(cameras))
    assert cv2.imread(folder / "overlaps.png").any()


def test_a_wide_mosaic_keeps_areas(ring, written):
    folder, summary = written
    transforms = [vg.load_transform(folder / i["mosaic_transform"]) for i in summary["images"]]
    areas = np.concatenate(list(map(area_on_mosaic, ring[0], transforms)))
    assert summary["mosaic"]["projection"] == "azimuthal equal-area"
    assert areas.max() < 1.15 * areas.min()
    assert worst_gap(ring[0], transforms) < 1


def test_masks_outlines_and_points_land_on_the_mosaic(ring, written, tmp_path, run):
    folder, summary = written
    (i, j), (here, there) = max(true_overlaps(ring[0]).items(), key=lambda item: item[0])
    here, there = here[len(here) // 2], there[len(there) // 2]
    mask = cv2.circle(np.zeros((SIDE, SIDE), "u1"), here.astype(int).tolist(), 5, 7, -1)
    save(tmp_path / f"in/lesion_f0{i}.png", mask)
    point = {"type": "Point", "coordinates": (there + 0.5).tolist()}
    (tmp_path / f"in/F{j}.geojson").write_text(json.dumps(point))
    (tmp_path / "all.csv").write_text(f"Image,x,y\nF{j}.png,{there[0]},{there[1]}\n")
    inputs = tmp_path / "in", tmp_path / "all.csv"
    assert run("warp", folder, *inputs, "--onto", "mosaic", "-o", tmp_path / "out")[0] == 0
    moved = cv2.imread(tmp_path / f"out/lesion_f0{i}.png", 0)
    assert moved.shape == cv2.imread(folder / "mosaic.png", 0).shape
    assert moved.shape == (summary["mosaic"]["height"], summary["mosaic"]["width"])
    centre = np.argwhere(moved == 7).mean(axis=0)[::-1]
    outline = json.loads((tmp_path / f"out/F{j}.geojson").read_text())["coordinates"]
    *row, radius = np.loadtxt(
        tmp_path / "out/all.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)
    )
    assert np.abs([np.subtract(outline, 0.5) - centre, row - centre]).max() < 1
    assert 0 < radius < 3


def test_an_image_whose_overlaps_disagree_is_left_out(ring):
    fields = list(ring[1])
    torn = np.hstack([fields[2][:, :240], np.roll(fields[2], (30, 15), (0, 1))[:, 240:]])
    fields[2] = torn * (fields[2] > 0)
    series = vg.register_series(fields, n_jobs=1)
    assert [k for k, transform in enumerate(series.transforms) if not transform] == [2]
    assert "disagrees" in series.reasons[2]
    assert all(2 not in (first, second) for first, second, _ in series.overlaps)


def test_the_check_finds_a_link_that_is_off(monkeypatch):
    whole, of = cv2.resize(data.retina()[..., 1], (800, 800)), Link.from_alignment
    views = [whole[100 + 20 * k :, 100:][:500, :500] for k in range(3)]
    calls = []

    def one_is_off(found):
        link = of(found)
        calls.append(link)
        return link._replace(
            correspondences=link.correspondences + [9 * (len(calls) == 3), 0, 0, 0]
        )

    monkeypatch.setattr(Link, "from_alignment", one_is_off)
    series = vg.register_series(views, n_jobs=1)
    assert sum("disagrees" in reason for reason in series.reasons) == 1
    assert series.mosaic_projection == "reference"


@settings(max_examples=5)
@given(seed=st.integers(0, 999))
def test_the_model_eye_predicts_the_overlaps_that_it_has_not_seen(seed):
    cameras = ring_of_cameras(7, np.random.default_rng(seed), side=850)
    inside = np.hypot(*np.indices((833, 833)) - 416) < 412
    frame, overlaps = (
        WorkingFrame(inside, np.full(2, 9.0), np.eye(2), (850, 850)),
        true_overlaps(cameras),
    )
    spokes = {
        p: Link.from_correspondences(np.hstack(overlaps[p])[::4], frame, frame)
        for p in overlaps
        if not p[0]
    }
    eye = fit_eye(dict.fromkeys(range(7), frame), spokes, curved=True)
    for i, j in set(combinations(range(1, 7), 2)) & set(overlaps):
        here, there = overlaps[i, j]
        assert mean_distance(eye.map_points(i, j, there), here) < 5


def test_a_rim_is_smooth_and_loses_its_flare_but_no_lesion():
    angles = np.linspace(0, 2 * np.pi, 200)
    rim = Rim(300 + 280 * np.column_stack([np.cos(angles), np.sin(angles)]))
    y, x = np.indices((600, 600)) - 300
    radii = np.hypot(x, y)
    lesion, flare = np.hypot(x + 255, y) < 15, (x > 0) * np.interp(radii, (250, 280), (0, 80))
    image = np.dstack([(100 + flare + 60 * lesion) * (radii < 283)] * 3).astype("u1")
    even = rim.remove_flare(image)[..., 0].astype(int)
    assert np.abs(even - 100)[(x > 100) & (radii < 276)].max() < 12
    assert even[lesion].min() > 155
    rows, columns = np.nonzero(np.abs(rim.distances) < 2)
    truth = rim.scale * 280 - np.hypot(*(np.column_stack([columns, rows]) - rim.to_raster(300)).T)
    assert np.abs(rim.distances[rows, columns] - truth).max() < 0.05


def test_a_frozen_series_of_photographs_puts_points_on_its_mosaic(tmp_path, run):
    shutil.copytree(FROZEN / "series-2", tmp_path / "series")
    (tmp_path / "later.csv").write_text("x,y\n100,120\n")
    command = "warp", tmp_path / "series", tmp_path / "later.csv", "-o", tmp_path / "out"
    origin = json.loads((tmp_path / "series/series.json").read_text())["mosaic"]["origin"]
    for onto, corner in (("reference", (0, 0)), ("mosaic", origin)):
        assert run(*command, "--onto", onto)[0] == 0
        found = np.loadtxt(tmp_path / "out/later.csv", delimiter=",", skiprows=1)[:2]
        assert found + corner == pytest.approx([130, 110], abs=0.3)
    assert (
        "run series again" in run("warp", FROZEN / "series-1", *command[2:], "--onto", "mosaic")[2]
    )
