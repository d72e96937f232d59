"""Stacks and videos: steadied, averaged, and honest about the frames that are left out."""

import csv
from functools import cache

import cv2
import numpy as np
import pytest
import tifffile
from samples import drawn_eye
from skimage import data

import vision_gm as vg
from pipelines.benchmarks.retina.synthetic import filmed

SIDE, NOISE, BLINK, BLURRED = 256, 4, 4, 7


@cache
def scene(seed=0):
    return drawn_eye(seed)[0][..., 1].astype(np.float32)


@cache
def film(noise=NOISE):
    corners = 150 + np.random.default_rng(0).normal(0, 4, (12, 2))
    frames = np.array(list(filmed(scene(), corners, np.random.default_rng(1), SIDE, noise)))
    grain = np.random.default_rng(2).normal(0, NOISE, (SIDE, SIDE))
    frames[BLINK], frames[BLURRED] = (
        30 + grain,
        cv2.GaussianBlur(frames[BLURRED], (0, 0), 3) + grain,
    )
    return frames, corners


def write_video(path, frames):
    writer = cv2.VideoWriter(path, cv2.VideoWriter_fourcc(*"MJPG"), 25, (SIDE, SIDE))
    for frame in frames:
        writer.write(np.dstack([frame] * 3))
    writer.release()
    return path


@pytest.mark.parametrize("kind", ["array", "npy", "avi"])
def test_the_average_has_less_noise_and_faults_are_left_out(tmp_path, kind):
    frames, path = film()[0], tmp_path / f"frames.{kind}"
    if kind != "array":
        (np.save if kind == "npy" else write_video)(path, frames)
    series = vg.register_series(frames if kind == "array" else path)
    assert np.flatnonzero(series.reasons).tolist() == [BLINK, BLURRED]
    rest = (series.average() - film(1e-9)[0][series.reference])[20:-20, 20:-20]
    assert abs(rest.mean()) < 0.5
    assert rest.std() < 0.6 * NOISE
    assert series.n_matched < len(frames)


def test_the_command_keeps_the_depth_and_lists_each_frames_motion(tmp_path, run):
    frames, corners = film()
    tifffile.imwrite(tmp_path / "in.tif", frames.astype(np.uint16) * 200, imagej=True)
    flags = "--reference", 2, "--placed-frames", "--json"
    status, summary, _ = run("series", tmp_path / "in.tif", "-o", tmp_path, *flags)
    assert (status, summary["reference"].split()[1]) == (1, "2")
    with tifffile.TiffFile(tmp_path / "aligned.tif") as tiff:
        aligned = tiff.asarray()
        assert (tiff.is_imagej, aligned.shape, aligned.dtype) == (True, (10, SIDE, SIDE), np.uint16)
    assert np.array_equal(aligned[2], frames[2].astype(np.uint16) * 200)
    middle = np.s_[..., 30:-30, 30:-30]
    assert np.allclose(
        tifffile.imread(tmp_path / "average.tif")[middle], aligned.mean(0)[middle], atol=1
    )
    with (tmp_path / "frames.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["status"] == "ok"]
    shifts = [[float(row["shift_x"]), float(row["shift_y"])] for row in rows]
    assert np.allclose(shifts, np.delete(corners, [BLINK, BLURRED], 0) - corners[2], atol=0.7)


def test_a_cut_video_gives_the_frames_that_it_has(tmp_path, run):
    path = write_video(tmp_path / "cut.avi", film()[0][[0, 1, 2, 3, 5, 6]])
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    with pytest.warns(UserWarning, match="cut short.*should hold 6"):
        assert 2 < len(vg.register_series(path).reasons) < 6
    vg.fit_spline(np.eye(3, 2), np.eye(3, 2)).save(tmp_path / "t.json")
    status, said, _ = run("warp", tmp_path / "t.json", path, "-o", tmp_path / "warped")
    assert (status, "cut short" in said) == (1, True)
    path.write_bytes(path.read_bytes()[:40])
    status, _, error = run("series", path, "-o", tmp_path / "out")
    assert (status, "damaged" in error) == (2, True)


def test_a_drift_is_followed_and_another_eye_is_a_group_of_its_own():
    rng, corners = np.random.default_rng(0), np.linspace([70, 150], [270, 180], 11)
    frames = [
        *filmed(scene(), corners, rng, SIDE, 2),
        *filmed(scene(1), corners[3:6], rng, SIDE, 2),
    ]
    series = vg.register_series(frames, reference=0)
    assert all("another group of 3" in reason for reason in series.reasons[11:])
    middle = np.full(2, SIDE / 2)
    moves = np.diff([t(middle) for t in series.transforms[:11]], axis=0)
    assert np.allclose(np.hypot(*moves.T), np.hypot(20, 3), atol=1)
    assert series.mosaic().shape[1] > SIDE + 180


def test_a_burnt_in_grid_does_not_hold_the_frames_still(tmp_path):
    corners = np.array([[150, 150], [162, 141], [139, 160], [165, 163]])
    frames = np.array(list(filmed(scene(), corners, np.random.default_rng(0), SIDE, 2)))
    frames[:, 20::70] = frames[:, :, 20::70] = 0
    np.save(tmp_path / "marked.npy", frames)
    series, middle = vg.register_series(tmp_path / "marked.npy", reference=0), np.full(2, SIDE / 2)
    errors = [
        t(middle) - middle - move
        for t, move in zip(series.transforms, corners - corners[0], strict=True)
        if t
    ]
    assert len(errors) >= 3
    assert np.abs(errors).max() < 1


def test_a_mosaic_does_not_clip():
    vessels = (scene().max() - scene())[130:430, 110:490]
    vessels = np.clip(vessels / np.quantile(vessels, 0.99), 0, 1)
    views = (150 + 100 * vessels[:, :300]).astype("u1"), (5 + 245 * vessels[:, 80:]).astype("u1")
    mosaic = vg.register_series(views, reference=0).mosaic()
    assert mosaic.max() < 255
    assert mosaic[:, -60:-10].mean() > 1.5 * views[1][:, -60:-10].mean()


def test_frames_of_floats_may_have_gaps(tmp_path):
    frames = film()[0][:3].astype(np.float32)
    frames[:, :9] = np.nan
    np.save(tmp_path / "gaps.npy", frames)
    average = vg.register_series(tmp_path / "gaps.npy").average()
    assert (np.isnan(average[0, 100]), np.isfinite(average[20:]).all()) == (True, True)


def test_a_long_fault_does_not_break_the_sequence(tmp_path):
    others = [
        scene(seed)[150 : 150 + SIDE, 150 : 150 + SIDE].astype(np.uint8) for seed in (1, 2, 3, 4)
    ]
    np.save(tmp_path / "frames.npy", [*film()[0][:3], *others, *film()[0][8:10]])
    assert np.flatnonzero(vg.register_series(tmp_path / "frames.npy").reasons).tolist() == [
        3,
        4,
        5,
        6,
    ]


def test_a_dark_and_speckled_video_as_from_a_scanning_ophthalmoscope(tmp_path, run):
    rng = np.random.default_rng(0)
    scene = cv2.resize(data.retina()[..., 1], (900, 900), interpolation=cv2.INTER_AREA)
    video = cv2.VideoWriter(tmp_path / "a.avi", cv2.VideoWriter_fourcc(*"FFV1"), 30, (400, 400), 0)
    for x, y in rng.integers(200, 215, (5, 2)):
        video.write(rng.poisson(0.6 * scene[y : y + 400, x : x + 400]).astype(np.uint8))
    video.release()
    assert run("series", tmp_path / "a.avi", "-o", tmp_path / "out")[0] == 0
    assert len(tifffile.imread(tmp_path / "out/aligned.tif")) == 5
    assert (tmp_path / "out/average.png").exists()


def test_aligned_frames_keep_their_places_in_time_and_progress_is_reported():
    frames, steps = film()[0], []
    series = vg.register_series(frames, progress=lambda *step: steps.append(step))
    aligned = np.array(list(series.aligned()))
    assert (aligned.shape, aligned.dtype) == (frames.shape, frames.dtype)
    assert np.flatnonzero(~aligned.any(axis=(1, 2))).tolist() == [BLINK, BLURRED]
    middle = np.delete(aligned, [BLINK, BLURRED], axis=0).mean(axis=0)[30:-30, 30:-30]
    assert np.allclose(middle, series.average()[30:-30, 30:-30], atol=0.5)
    assert (24, 24) in steps
