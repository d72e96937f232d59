"""Exports, read by the programs that they are for."""

import csv
from dataclasses import replace

import cv2
import numpy as np
import SimpleITK
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator

import vision_gm as vg
from vision_gm.io.landmarks import read_landmarks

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
