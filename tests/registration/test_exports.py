import csv

import numpy as np
import pytest
from samples import drawn_eye, mean_distance, save, turned
from scipy.ndimage import rotate

import vision_gm as vg
from pipelines.benchmarks.retina.exports import KINDS, as_export, b_scan
from vision_gm.contours.retina.oct_panels import find_fundus_panel

POINTS = np.mgrid[100:301:100, 100:301:100].reshape(2, -1).T.astype(float)


@pytest.fixture(scope="module")
def scans(pair):
    """Two square grey views of one retina, and where the first's points lie in the second."""
    moved, move = turned(pair[0], 3, shift=(12, -9))
    return *(np.ascontiguousarray(i[150:550, 150:550, 1]) for i in (pair[0], moved)), move(
        POINTS + 150
    ) - 150


@pytest.mark.parametrize("kind", KINDS)
def test_an_export_registers_in_the_coordinates_of_the_whole_file(scans, kind):
    fixed, moving, points = scans
    export, left = as_export(moving, KINDS[kind])
    rows, columns = find_fundus_panel(export)
    assert [rows.start, rows.stop, columns.start - left, columns.stop - left] == pytest.approx(
        [0, 400, 0, 400], abs=12
    )
    result = vg.register(fixed, export)
    assert mean_distance(result.transform(points + [left, 0]), POINTS) < 0.5


def test_a_photograph_stays_whole(pair):
    for image in (pair[0], np.hstack([pair[0], pair[0]]), np.pad(pair[0][..., 1], 90)):
        assert image[find_fundus_panel(image)].shape == image.shape


def test_a_mask_picks_one_eye_of_two(tmp_path, run):
    left, right = drawn_eye(0)[0], drawn_eye(1)[0]
    both, mask = np.hstack([left, right]), np.zeros((600, 1200), "u1")
    mask[:, 600:] = 255
    paths = [save(tmp_path / f"{k}.png", image) for k, image in enumerate((right, both, mask))]
    assert run("register", *paths[:2], "--moving-mask", paths[2], "-o", tmp_path / "one")[0] == 0
    transform = vg.load_transform(tmp_path / "one/transform.json")
    assert mean_distance(transform(POINTS + [700, 100]), POINTS + 100) < 0.3

    (tmp_path / "pairs.csv").write_text("Fixed;Moving;Moving mask\n0.png;1.png;2.png\n")
    for wanted in ("ok", "refused"):  # A mask that has changed is not taken from the last run.
        run("batch", tmp_path / "pairs.csv", "-o", tmp_path / "many", "-j", 1)
        rows = csv.DictReader((tmp_path / "many/results.csv").read_text("utf-8-sig").splitlines())
        assert [row["status"] for row in rows] == [wanted]
        save(paths[2], 255 - mask)


def test_what_a_mask_hides_is_neither_traced_nor_compared(pair):
    fixed, used = pair[0], np.ones(pair[0].shape[:2], bool)
    used[200:400, 250:450] = False
    scribbled = np.where(used[..., None], fixed, np.roll(fixed, (40, 25), (0, 1)))
    x, y = np.rint(vg.trace_vessels(scribbled, mask=used).points).astype(int).T
    assert used[y, x].all()
    result = vg.register(fixed, scribbled, moving_mask=used)
    change = result.change(fixed, scribbled)
    assert not result.note
    assert np.isnan(change[~used]).all()
    assert np.nanmax(np.abs(change)) < 1
    for mask, cause in ((used[1:], "height and width"), (0 * used, "0 everywhere")):
        with pytest.raises(vg.InputError, match=cause):
            vg.register(fixed, scribbled, fixed_mask=mask)


@pytest.mark.parametrize("names", ["Fixed Mask,Moving Mask", "mask_fixed,mask_moving"])
def test_the_columns_of_masks_are_read_however_they_are_spelt(tmp_path, names):
    (tmp_path / "pairs.csv").write_text(f"fixed,moving,{names}\na.png,b.png,c.png,d.png\n")
    (pair,) = vg.find_pairs(tmp_path / "pairs.csv")
    assert (pair.fixed_mask.name, pair.moving_mask.name) == ("c.png", "d.png")


@pytest.mark.parametrize("degrees", [28, -35, 90])
def test_a_tilted_or_upright_b_scan_is_cut_off(scans, degrees):
    scan = rotate(b_scan(700, 700, np.random.default_rng(0)), degrees, reshape=False)
    rows, columns = find_fundus_panel(np.hstack([scans[0], scan[150:550, 150:550]]))
    assert [rows.start, rows.stop, columns.start, columns.stop] == pytest.approx(
        [0, 400, 0, 400], abs=12
    )
