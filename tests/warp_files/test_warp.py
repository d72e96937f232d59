from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image
from samples import save

import vision_gm as vg

CORNERS = np.array([[0, 0], [60, 0], [0, 40], [60, 40]])
LABELS = np.kron(np.random.default_rng(0).integers(0, 4, (8, 12)), np.ones((5, 5))).astype("u1")


@pytest.fixture
def warp(tmp_path, run):
    """Run the command with a shift of (4.4, 2.4) from a 40 x 60 image into a 50 x 70 one."""
    spline = vg.fit_spline(CORNERS, CORNERS + [4.4, 2.4])
    replace(spline, moving_shape=(40, 60), fixed_shape=(50, 70)).save(tmp_path / "t.json")
    return lambda *words: run("warp", tmp_path / "t.json", *words, "-o", tmp_path / "out")


def test_masks_keep_their_values_and_palette_both_ways(tmp_path, warp):
    mask = Image.fromarray(LABELS)
    mask.putpalette(colours := [0, 0, 0, 200, 0, 0, 0, 200, 0, 0, 0, 200])
    mask.save(tmp_path / "palette.png")
    save(tmp_path / "grey.png", LABELS * 80)
    tifffile.imwrite(tmp_path / "wide.tif", LABELS * np.int32(70_000))
    assert warp(*(tmp_path / name for name in ("palette.png", "grey.png", "wide.tif")))[0] == 0
    assert Image.open(tmp_path / "out/palette.png").getpalette()[:12] == colours
    for name, step in (("palette.png", 1), ("grey.png", 80), ("wide.tif", 70_000)):
        assert (np.array(Image.open(tmp_path / "out" / name))[2:42, 4:64] / step == LABELS).all()
    assert warp((tmp_path / "out/grey.png").rename(tmp_path / "back.png"), "--inverse")[0] == 0
    assert (np.array(Image.open(tmp_path / "out/back.png")) == LABELS * 80).all()


def test_every_page_and_channel_of_a_float_stack(tmp_path, warp):
    ramp = (
        np.arange(60, dtype="f4") / 7 + np.zeros((3, 2, 40, 1), "f4") + [[[[0]]], [[[1]]], [[[2]]]]
    )
    tifffile.imwrite(tmp_path / "s.tif", ramp.astype("f4"), imagej=True, metadata={"axes": "ZCYX"})
    np.save(tmp_path / "n.npy", ramp[:, 0])
    assert warp(tmp_path / "s.tif", tmp_path / "n.npy", "--fill", "nan")[0] == 0
    for found in (tifffile.imread(tmp_path / "out/s.tif")[:, 1], np.load(tmp_path / "out/n.npy")):
        assert found[:, 20, 30] == pytest.approx(25.6 / 7 + np.arange(3), abs=0.01)
        assert np.isnan(found[:, 0, 0]).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,Y,X,note\n007,2,1,-a\n8,,,none\n", "id,Y,X,note\n007,4.4000,5.4000,'-a\n8,,,none\n"),
        ("x [px];y [px];area\n1,5;2;3,5\n", "x [px];y [px];area\n5,9000;4,4000;3,5\n"),
        ("index,axis-0,axis-1\n0,2,1\n", "index,axis-0,axis-1\n0,4.4000,5.4000\n"),
        ("1 2\n", "5.4000 4.4000\n"),
        ("@n,x,y,dx\n=1+1,1,2,-3\n", "'@n,x,y,dx\n'=1+1,5.4000,4.4000,-3\n"),
        ("n,x,y\nMax,1,2\nTotal:,1,2\n", "n,x,y\nMax,5.4000,4.4000\nTotal:,,\n"),
        (
            "n,x,y\na,1,2\nb,1,2\nMean,1,2\nSD,0,0\n",
            "n,x,y\na,5.4000,4.4000\nb,5.4000,4.4000\nMean,,\nSD,,\n",
        ),
        (
            "n,x,y,kind\nMedian,1,2,-\nb,1,2,total\n",
            "n,x,y,kind\nMedian,5.4000,4.4000,-\nb,5.4000,4.4000,total\n",
        ),
        ('"x" "y" "area"\n"7" 1 2 9\n', "x y area\n7 5.4000 4.4000 9\n"),
        (
            "Image\tCentroid X px\tCentroid Y px\na\t1\t2\n",
            "Image\tCentroid X px\tCentroid Y px\na\t5.4000\t4.4000\n",
        ),
        ("n,x,y\nTotal,1,2\na,1,2\n", "n,x,y\nTotal,,\na,5.4000,4.4000\n"),
        ("x,y,by\n" + "1,2,mean\n" * 3, "x,y,by\n" + "5.4000,4.4000,mean\n" * 3),
        ("0,1\n1.0,2.0\n", "0,1\n5.4000,4.4000\n"),
        ("X;Y;area\n1;2;1,5\n", "X;Y;area\n5,4000;4,4000;1,5\n"),
    ],
)
def test_tables_of_points_keep_their_other_columns(tmp_path, warp, text, expected):
    (tmp_path / "p.csv").write_text(text)
    assert warp(tmp_path / "p.csv")[0] == 0
    assert (tmp_path / "out/p.csv").read_text() == expected


def test_another_size_gets_both_sizes_and_the_other_files_are_done(tmp_path, warp):
    good, bad = save(tmp_path / "a.png", LABELS), save(tmp_path / "b.png", LABELS[:30])
    status, text, _ = warp(bad, good, save(tmp_path / "a.bmp", LABELS))
    assert (status, "(30, 60)" in text, "(40, 60)" in text) == (1, True, True)
    assert "a.bmp would be written to a.png" in text
    assert warp(bad)[0] == 2
    assert "would overwrite the input" in warp(tmp_path / "out/a.png", "--inverse")[2]


@pytest.mark.parametrize(
    "text",
    [
        "Name,Centroid X µm,Centroid Y µm\na,1,2\n",
        "centroid-0,centroid-1,centroid-2\n0,1,2\n",
        "x y\n1.5 2 3\n0.5 2 4\n",
    ],
)
def test_a_table_whose_points_are_in_doubt_is_refused(tmp_path, warp, text):
    (tmp_path / "p.csv").write_text(text, "utf-8")
    assert warp(tmp_path / "p.csv")[0] == 2
    assert not (tmp_path / "out/p.csv").exists()


def test_many_tiny_objects_and_inverted_masks_keep_their_labels(tmp_path, warp):
    spots = np.zeros((40, 60), "u2")
    spots[2::4, 1::3] = spots[2::4, 2::3] = 7 * np.arange(1, 201).reshape(10, 20)
    tifffile.imwrite(tmp_path / "spots.tif", spots)
    tifffile.imwrite(tmp_path / "imagej.tif", LABELS, photometric="miniswhite")
    assert warp(tmp_path / "spots.tif", tmp_path / "imagej.tif")[0] == 0
    for name, labels in (("spots.tif", spots), ("imagej.tif", LABELS)):
        assert (tifffile.imread(tmp_path / "out" / name)[2:42, 4:64] == labels).all()


@pytest.mark.parametrize(
    ("axes", "kind"), [("TZCYX", "imagej"), ("TZYX", "imagej"), ("TYX", "imagej"), ("ZTCYX", "ome")]
)
def test_a_hyperstack_keeps_its_axes(tmp_path, warp, axes, kind):
    shape = (2, 3, 2)[: len(axes) - 2]
    stack = np.arange(np.prod(shape), dtype="u2").reshape(*shape, 1, 1) + np.ones((40, 60), "u2")
    tifffile.imwrite(tmp_path / "s.tif", stack, metadata={"axes": axes}, **{kind: True})
    assert warp(tmp_path / "s.tif")[0] == 0
    with tifffile.TiffFile(tmp_path / "out/s.tif") as found:
        assert found.series[0].axes == axes
        assert (found.asarray()[..., 20, 30] == stack[..., 0, 0]).all()


def test_a_stack_in_one_block_is_not_cut_to_its_first_slice(tmp_path, warp):
    tifffile.imwrite(
        tmp_path / "s.tif",
        np.stack([LABELS] * 5),
        imagej=True,
        truncate=True,
        metadata={"axes": "ZYX"},
    )
    assert warp(tmp_path / "s.tif")[0] == 0
    assert (tifffile.imread(tmp_path / "out/s.tif")[:, 2:42, 4:64] == [LABELS] * 5).all()


RAMP = (np.arange(60) * 3 + np.zeros((40, 1))).astype("u1")
FIRE = np.arange(256, dtype="u2") * np.array([[257], [100], [0]], "u2")


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (RAMP, {"photometric": "palette", "colormap": FIRE}),
        (RAMP, {"photometric": "miniswhite"}),
        (RAMP * np.uint16(300), {"photometric": "miniswhite"}),
        (RAMP / np.float32(7), {"photometric": "miniswhite"}),
    ],
)
def test_no_lookup_table_is_applied_and_each_is_kept(tmp_path, warp, values, shown):
    tifffile.imwrite(tmp_path / "a.tif", values, **shown)
    assert warp(tmp_path / "a.tif")[0] == 0
    with tifffile.TiffFile(tmp_path / "out/a.tif") as found:
        assert found.pages[0].photometric.name.lower() == shown["photometric"]
        assert found.asarray()[20, 30] == pytest.approx(25.6 * values[0, 1], rel=0.005)


@pytest.mark.parametrize("axes", ["TYX", "ZYXS"])
def test_ome_stacks_and_our_own_are_read(tmp_path, warp, axes):
    stack = np.stack([np.dstack([RAMP] * 3) if "S" in axes else RAMP] * 5)
    tifffile.imwrite(tmp_path / "a.tif", stack, ome=True, metadata={"axes": axes})
    assert warp(tmp_path / "a.tif")[0] == 0
    assert warp((tmp_path / "out/a.tif").rename(tmp_path / "b.tif"), "--inverse")[0] == 0
    assert (
        np.abs(tifffile.imread(tmp_path / "out/b.tif") - stack.astype(int))[:, 5:-5, 5:-5].max() < 2
    )


def test_a_long_stack_is_opened_and_parsed_no_more_for_each_page(tmp_path, warp, monkeypatch):
    parsed, parse = [], tifffile.TiffPage.__init__
    monkeypatch.setattr(
        tifffile.TiffPage, "__init__", lambda *a, **k: parsed.append(1) or parse(*a, **k)
    )
    counts = []
    for pages in (10, 100):
        path = tmp_path / f"{pages}.tif"
        tifffile.imwrite(path, np.stack([RAMP] * pages), metadata=None, photometric="minisblack")
        parsed.clear()
        assert warp(path)[0] == 0
        counts.append(len(parsed))
    assert 0 < counts[1] <= 10 * counts[0]
