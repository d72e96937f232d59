"""Exports, read by the programs that they are for."""

import csv
from dataclasses import replace

import cv2
import numpy as np
import pytest
import SimpleITK
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from samples import FROZEN, save
from scipy.interpolate import RBFInterpolator

import vision_gm as vg
from vision_gm.io.images.image_reader import as_stored_image
from vision_gm.io.retina.landmarks import read_landmarks

FIXED, MOVING = (300, 420), (260, 200)
PLACES = np.random.default_rng(0).integers(0, FIXED[::-1], (300, 2))


def spline(seed):
    rng = np.random.default_rng(seed)
    moving = np.mgrid[0:200:50, 0:260:60].reshape(2, -1).T + rng.normal(0, 5, (20, 2))
    fixed = moving @ [[1.3, 0.3], [-0.25, 1.1]] + [90, -20] + rng.normal(0, 2, (20, 2))
    return replace(vg.fit_spline(moving, fixed), fixed_shape=FIXED, moving_shape=MOVING)


@settings(max_examples=5)
@given(
    st.integers(0, 99), st.sampled_from([(1, 1), (0.01, 0.02)]), st.sampled_from([".h5", ".tfm"])
)
def test_itk_maps_fixed_points_to_moving_ones(tmp_path, seed, spacing, suffix):
    spline(seed).export(path := tmp_path / f"t{suffix}", to="itk", spacing=spacing)
    transform = SimpleITK.ReadTransform(str(path))
    found = [transform.TransformPoint(point) for point in (PLACES * float(spacing[0])).tolist()]
    assert np.abs(np.divide(found, spacing[1]) - spline(seed).inverse(PLACES)).max() < 0.1


def test_itk_and_remap_resample_as_we_do(tmp_path, run):
    image = np.add.outer(np.arange(260.0), 2 * np.arange(200.0)).astype(np.float32)
    spline(0).save(saved := tmp_path / "t.json")
    for form, name in (("itk", "t.h5"), ("remap", "t.npy")):
        assert run("export", saved, "--to", form, "-o", tmp_path / name)[0] == 0
    sources, ours = np.load(tmp_path / "t.npy"), spline(0).warp(image, fill=np.nan)
    assert np.abs(sources[PLACES[:, 1], PLACES[:, 0]] - spline(0).inverse(PLACES)).max() < 0.1
    by_itk = SimpleITK.Resample(
        SimpleITK.GetImageFromArray(image),
        SimpleITK.Image(FIXED[::-1], SimpleITK.sitkFloat32),
        SimpleITK.ReadTransform(str(tmp_path / "t.h5")),
    )
    inner = cv2.erode(np.isfinite(ours).view(np.uint8), np.ones((5, 5))) > 0
    for theirs in (SimpleITK.GetArrayFromImage(by_itk), cv2.remap(image, sources, None, 1)):
        assert np.abs(theirs - ours)[inner].max() < 0.3
    assert "would overwrite the input" in run("export", saved, "--to", "bigwarp", "-o", saved)[2]


@settings(max_examples=4)
@given(st.integers(0, 99))
def test_bigwarp_s_own_spline_through_the_table_is_ours(tmp_path, seed):
    spline(seed).export(tmp_path / "t.csv", to="bigwarp")
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows[0][:2] == ["Pt-0", "true"]
    moving, target = np.split(np.array([row[2:] for row in rows], float), 2, axis=1)
    assert (
        np.abs(RBFInterpolator(target, moving)(PLACES) - spline(seed).inverse(PLACES)).max() < 0.1
    )
    assert (read_landmarks(tmp_path / "t.csv") == np.hstack([target, moving])).all()


def test_bigwarp_rows_that_are_inactive_or_half_made_are_left_out(tmp_path):
    rows = [
        "Pt-0,true,1,2,3,4",
        "Pt-1,false,5,6,7,8",
        '"Pt-2","true","9","9","Infinity","Infinity"',
    ]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    assert read_landmarks(tmp_path / "a.csv").tolist() == [[3, 4, 1, 2]]


@pytest.mark.parametrize(("turn", "dpi"), [(1, 300), (6, None), (3, 72), (7, 96)])
def test_itk_is_right_by_default_for_the_files_that_were_registered(tmp_path, run, pair, turn, dpi):
    undo = {1: lambda a: a, 3: lambda a: a[::-1, ::-1], 6: np.rot90}
    undo[7] = lambda a: a[::-1, ::-1].swapaxes(0, 1)
    exif, options = Image.Exif(), {"dpi": (dpi, 2 * dpi)} if dpi else {}
    exif[274] = turn
    upright = pair[0][40:, :, 1], pair[1][:, 30:, 1]
    fixed, moving = (
        save(tmp_path / f"{k}.jpg", undo[turn](image).copy(), exif=exif, quality=95, **options)
        for k, image in enumerate(upright)
    )
    vg.register(fixed, moving).transform.save(saved := tmp_path / "t.json")
    assert "as ITK reads them" in run("export", saved, "--to", "itk", "-o", tmp_path / "t.h5")[2]
    images = (SimpleITK.ReadImage(str(path)) for path in (moving, fixed))
    theirs = SimpleITK.Resample(*images, SimpleITK.ReadTransform(str(tmp_path / "t.h5")))
    ours = undo[turn](vg.load_transform(saved).warp(moving))
    assert np.abs(SimpleITK.GetArrayFromImage(theirs) - ours.astype(int))[ours > 20].mean() < 1


def test_itk_says_what_it_assumed_of_unknown_files(tmp_path):
    with pytest.warns(UserWarning, match="upright and with a spacing of 1"):
        spline(0).export(tmp_path / "t.h5", to="itk")


def test_itk_refuses_a_rotated_tiff_until_the_spacing_is_given(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.eye(9, dtype="u1"), extratags=[(274, "H", 1, 3, True)])
    rotated = replace(spline(0), moving_file=as_stored_image(tmp_path / "a.tif").geometry)
    with pytest.raises(vg.InputError, match="Orientation tag"):
        rotated.export(tmp_path / "t.h5", to="itk")
    rotated.export(tmp_path / "t.h5", to="itk", spacing=1)


def test_frozen_version_2_knows_its_files():
    frozen = vg.load_transform(FROZEN / "transform-2.json")
    assert (frozen.fixed_file[:3], frozen.moving_file[:3]) == ((6, 0.25, 0.5), (1, 1, 1))
    assert frozen([[50, 50]]) == pytest.approx(np.array([[58, 51]]))


@pytest.mark.parametrize("suffix", [".txt", ".npy"])
def test_the_nearest_matrix_and_its_distance(tmp_path, run, suffix):
    points = np.random.default_rng(0).uniform(0, 99, (20, 2))
    matrix = np.array([[0.9, 0.1, 4], [-0.05, 0.8, 9], [0, 0, 1]])
    bend = 2e-4 * (points - 50) ** 2
    spline = vg.fit_spline(points, points @ matrix[:2, :2].T + matrix[:2, 2] + bend)
    spline.save(saved := tmp_path / "transform.json")
    output = tmp_path / f"affine{suffix}"
    status, summary, _ = run("export", saved, "--to", "matrix", "-o", output, "--json")
    found = (np.load if suffix == ".npy" else np.loadtxt)(output)
    misses = np.linalg.norm(points @ found[:2, :2].T + found[:2, 2] - spline(points), axis=1)
    assert status == 0
    assert np.allclose(found, matrix, atol=0.3)
    assert 0.05 < summary["mean_distance_px"] < 1.5 * misses.mean() < 1
