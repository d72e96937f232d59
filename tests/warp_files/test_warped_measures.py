"""What `vision-gm warp` writes can be measured: tables, outlines, masks and calibrations."""

import csv
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image

import vision_gm as vg
from vision_gm.datatypes.images import FileGeometry
from vision_gm.warping.reliability import RadiusMap

CORNERS = np.array([[0, 0], [200, 0], [0, 100], [200, 100]])
SQUARE = np.array([[20, 20], [40, 20], [40, 40], [20, 40], [20, 20]])


@pytest.fixture
def warp(tmp_path, run):
    """Double a 100 x 200 image of 10 µm pixels, and shift it by (10, 4) into one of 5 µm pixels.

    The radius is 1 px up to x = 150, and then grows beyond the limit of 5 px.
    """
    replace(
        vg.fit_spline(CORNERS, 2 * CORNERS + [10, 4]),
        moving_shape=(100, 200),
        fixed_shape=(160, 500),
        moving_file=FileGeometry(pixel_width=10, pixel_height=10, unit="µm"),
        fixed_file=FileGeometry(pixel_width=5, pixel_height=5, unit="µm"),
        radius_map=RadiusMap((0, 0), (200, 100), np.array([[1, 1, 1, 1, 21.0]] * 2)),
    ).save(tmp_path / "t.json")

    def call(name, *flags):
        return run("warp", tmp_path / "t.json", tmp_path / name, "-o", tmp_path / "out", *flags)

    return call


@pytest.fixture
def warped_row(tmp_path, warp):
    def call(text, *flags):
        (tmp_path / "in.csv").write_text(text)
        status, _, error = warp("in.csv", *flags)
        assert status == 0, error
        lines = (tmp_path / "out/in.csv").read_text("utf-8-sig").splitlines()
        return [float(cell) for cell in list(csv.reader(lines))[1]]

    return call


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n20,30", [50, 64]),
        ("x1,y1,x2,y2\n20,30,40,10", [50, 64, 90, 24]),
        ("start_x,start_y,end_x,end_y\n20,30,40,10", [50, 64, 90, 24]),
        ("xmin,ymin,xmax,ymax\n20,30,40,35", [50, 64, 90, 74]),
        ("left,top,width,height\n20,30,10,5", [50, 64, 20, 10]),
        ("bbox_x,bbox_y,bbox_w,bbox_h\n20,30,10,5", [50, 64, 20, 10]),
        ("bb_left,bb_top,bb_width,bb_height\n20,30,10,5", [50, 64, 20, 10]),
        ("cx,cy,w,h\n20,30,10,5", [50, 64, 20, 10]),
        ("x,y,radius\n20,30,4", [50, 64, 8]),
        ("centroid-0,centroid-1,bbox-0,bbox-1,bbox-2,bbox-3\n30,20,28,18,32,22",
         [64, 50, 60, 46, 68, 54]),
        ("x,y,r,diameter_um\n20,30,4,7", [50, 64, 8, 7]),
        ("x,y,r,g,b\n20,30,4,5,6", [50, 64, 4, 5, 6]),
        ("disc_x,disc_y,disc_radius,fovea_x,fovea_y\n20,30,4,40,10", [50, 64, 8, 90, 24]),
        ("x,y,varix_x,varix_y,x_err,y_err\n20,30,40,10,1,2", [50, 64, 90, 24, 1, 2]),
        ("fovea_row,fovea_col,well_row,well_col\n30,20,1,2", [64, 50, 1, 2]),
        ("axis-0,axis-1,axis-2\n7,30,20", [7, 64, 50]),
        ("x_mm,y_mm\n0.2,0.3", [0.25, 0.32]),
        ("X (µm),Y (µm)\n200,300", [250, 320]),
        ("x_norm,y_norm\n0.1025,0.305", [50.5 / 500, 64.5 / 160]),
    ],
)  # fmt: skip
def test_every_coordinate_of_a_row_moves_and_gets_its_uncertainty(warped_row, text, expected):
    assert warped_row(text) == pytest.approx([*expected, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n0.25,0.5\n0.7,0.1", "--units"),
        ("x,y\n900,700\n1200,800", "mostly lie outside"),
        (" ,Area,X,Y\n1,5,20.5,30", "Fiji"),
        ("Area,X,Y\n5,20.5,30", "Fiji"),
        ("POSITION_X,POSITION_Y\n20.5,30", "TrackMate"),
        ("cx,cy,rx,ry\n20,30,4,5", "'rx'"),
        ("x,y,fovea_row,fovea_col\n20,30,4,5", "'fovea_row'"),
        ("x_deg,y_deg\n2,3", "unit deg"),
        ("x,y,dx,dy\n20,30,1,1", "'dx'"),
        ('x,y,bbox\n20,30,"[1, 2, 3, 4]"', "'bbox'"),
    ],
)
def test_coordinates_that_cannot_be_moved_are_refused(tmp_path, warp, text, cause):
    (tmp_path / "in.csv").write_text(text)
    status, _, error = warp("in.csv")
    assert (status, cause in error, (tmp_path / "out/in.csv").exists()) == (2, True, False)


def test_trackmate_s_row_of_units_is_read_and_kept(tmp_path, warp):
    header = "LABEL,POSITION_X,POSITION_Y\nLabel,X,Y\nLabel,X,Y\n,(micron),(micron)\n"
    (tmp_path / "in.csv").write_text(header + "a,200,300\n")
    assert warp("in.csv")[0] == 0
    lines = (tmp_path / "out/in.csv").read_text().splitlines()
    assert lines[1:] == [*header.splitlines()[1:], "a,250.0000,320.0000,1.00"]


def test_units_can_be_given(warped_row):
    assert warped_row("x,y\n0.2,0.3", "--units", "mm") == pytest.approx([0.25, 0.32, 1])


def test_an_uncertain_point_is_left_empty(tmp_path, warp):
    (tmp_path / "in.csv").write_text("id,x,y\na,20,30\nb,190,30\n")
    status, text, _ = warp("in.csv")
    assert (status, "line 3" in text) == (1, True)
    expected = "id,x,y,uncertainty_px\na,50.0000,64.0000,1.00\nb,,,17.00\n"
    assert (tmp_path / "out/in.csv").read_text() == expected


def test_a_mask_reports_the_share_that_each_label_lost(tmp_path, warp):
    mask = np.zeros((100, 200), "u1")
    mask[10:20, 10:20], mask[68:98, 10:20], mask[10:20, 180:190] = 1, 2, 3
    Image.fromarray(mask).save(tmp_path / "mask.png")
    status, summary, _ = warp("mask.png", "--json")
    assert status == 1
    assert summary["files"][0]["labels"] == [
        {"label": 3, "outside_share": 0, "unreliable_share": 1},
        {"label": 2, "outside_share": pytest.approx(2 / 3), "unreliable_share": 0},
    ]


def test_a_stack_gets_the_fixed_pixel_size_and_keeps_its_other_calibration(tmp_path, warp):
    kept = {"spacing": 2.5, "zunit": "mm", "finterval": 0.2, "cf": 0, "c0": -5.0, "c1": 0.5}
    stack = np.random.default_rng(0).integers(0, 999, (3, 2, 100, 200)).astype("u2")
    stated = kept | {"axes": "TZYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "s.tif", stack, imagej=True, resolution=(0.1, 0.1), metadata=stated)
    assert warp("s.tif")[0] == 0
    with tifffile.TiffFile(tmp_path / "out/s.tif") as file:
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZYX", (0.2, 0.2))
        assert kept.items() <= file.imagej_metadata.items()


def test_qupath_s_outlines_keep_their_holes_and_properties(tmp_path, warp):
    def feature(*rings):
        geometry = {"type": "Polygon", "coordinates": [ring.tolist() for ring in rings]}
        return {"type": "Feature", "geometry": geometry, "properties": {"name": "Läsion"}}

    features = [feature(SQUARE, SQUARE / 2 + 15), feature(SQUARE + [155, 0])]
    (tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    status, text, _ = warp("a.geojson")
    assert (status, "left out" in text) == (1, True)
    (moved,) = json.loads((tmp_path / "out/a.geojson").read_text())["features"]
    assert moved["properties"] == {"name": "Läsion", "uncertainty_px": 1}
    # QuPath counts from the corner of the first pixel, and not from its centre.
    expected = 2 * np.array([SQUARE, SQUARE / 2 + 15]) + [9.5, 3.5]
    assert moved["geometry"]["coordinates"] == pytest.approx(expected)


def test_imagej_s_rois_keep_their_names_and_become_outlines(tmp_path, warp):
    box = {"left": 20, "top": 20, "right": 40, "bottom": 40}
    rois = [
        roifile.ImagejRoi(roitype=roifile.ROI_TYPE.RECT, name="box", **box),
        roifile.ImagejRoi(roitype=roifile.ROI_TYPE.OVAL, name="disc", **box),
        roifile.ImagejRoi.frompoints(SQUARE[:4], name="drawn"),
        replace(
            roifile.ImagejRoi.frompoints(SQUARE[:4], name="dots"), roitype=roifile.ROI_TYPE.POINT
        ),
    ]
    roifile.roiwrite(tmp_path / "RoiSet.zip", rois)
    rois[0].tofile(tmp_path / "one.roi")
    assert warp("RoiSet.zip")[0] == warp("one.roi")[0] == 0
    moved = {roi.name: roi.coordinates() for roi in roifile.roiread(tmp_path / "out/RoiSet.zip")}
    corners = 2 * SQUARE[:4] + [9.5, 3.5]
    assert moved["box"] == pytest.approx(corners)
    assert moved["drawn"] == pytest.approx(corners)
    assert moved["dots"] == pytest.approx(corners + 0.5)
    assert np.hypot(*(moved["disc"] - corners.mean(0)).T) == pytest.approx(20, abs=0.01)
    assert roifile.roiread(tmp_path / "out/one.roi").coordinates() == pytest.approx(corners)


def test_damaged_outlines_are_refused(tmp_path, warp):
    (tmp_path / "a.geojson").write_text('{"type": "Polygon", "coordinates": [[1, 2]]}')
    (tmp_path / "a.roi").write_bytes(b"Iout")
    zipfile.ZipFile(tmp_path / "a.zip", "w").close()
    for name in ("a.geojson", "a.roi", "a.zip"):
        status, _, error = warp(name)
        assert (status, name in error) == (2, True)
