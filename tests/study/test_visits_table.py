"""Reading the table of visits, its dates, and the masks and outlines that it names."""

import json
import zipfile
from datetime import date
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi
from samples import drawn_eye, save

import vision_gm as vg
from vision_gm.io.retina.dates import parse_dates
from vision_gm.io.retina.regions import fill_polygon, read_regions
from vision_gm.io.retina.visits import read_visits

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")


@pytest.fixture
def read(tmp_path):
    def visits(text, order=None):
        (tmp_path / "visits.csv").write_text(text, "utf-8")
        return read_visits(tmp_path / "visits.csv", None, order)

    return visits


def test_a_table_as_a_spreadsheet_saves_it_equals_a_clean_one(read):
    clean = read(
        "eye,date,image,mask,um_per_px\nA,2021-03-01,a/1.png,m.png,9.5\nA,2022-03-25,2.png,,"
    )
    saved = (
        "\ufeffAtrophy study;;;;\n\nEye;Visit Date;Image;Outline;µm/px\n"
        "A;25.03.2022 14:05;2.png;NA;\n;;;;\na;1.3.2021;a\\1.png;m.png;9,5\nTotal: 2;;;;\n"
    )
    assert read(saved) == clean
    assert [visit.id for visit in clean[0]] == ["A 2021-03-01", "A 2022-03-25"]


def test_two_patients_right_eyes_are_two_eyes(read):
    eyes = read("patient,eye,visit,image\n7,OD,1,a.png\n8,OD,1,b.png\n7,OD,2,c.png")
    assert [[visit.id for visit in eye] for eye in eyes] == [["7 OD 1", "7 OD 2"], ["8 OD 1"]]


@pytest.mark.parametrize(
    ("names", "years"),
    [
        (["2", "10"], [None, None]),
        (["Baseline", "V2", "v10"], [None, None, None]),
        (["week -2", "BL", "M6", "12 months", "Year 1.5"], [-14 / 365.25, 0, 0.5, 1, 1.5]),
    ],
)
def test_named_visits_are_put_in_order(read, names, years):
    [eye] = read("eye,visit,image\n" + "".join(f"A,{name},a.png\n" for name in reversed(names)))
    assert [(visit.visit, visit.years) for visit in eye] == list(zip(names, years, strict=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date\nA,a.png,01/03/2021\nA,b.png,02/04/2022", "2021-01-03 or 2021-03-01.*--date-order"),
        ("date\nA,a.png,25/03/21", "ambiguous"),
        ("date\nA,a.png,25/03/2021\nA,b.png,03/25/2022", "some dates have the day first"),
        ("date\nA,a.png,44256", "'44256' is not a date"),
        ("date\nA,a.png,2021-02-30", "is not a date"),
        ("date\nA,a.png,2021-03-01\nA,b.png,", "line 3: the date is missing"),
        ("date\nA,a.png,2021-03-01\n,b.png,2022-03-01", "line 3: no eye"),
        ("visit\nA,a.png,pre\nA,b.png,post", "does not tell its place in time"),
        ("visit\nA,a.png,V2\nA,b.png,month 1", "several ways"),
        ("visit,mask\nA,a.png,1,m.png\nA,a.png,1,n.png", "lines 2 and 3"),
        ("visit,um_per_px\nA,a.png,1,0", "above 0"),
        ("visit,um_per_px,mm/px\nA,a.png,1,10,0.02", "differ"),
        ("visit,pixel size\nA,a.png,1,10", "without a unit"),
        ("remark\nA,a.png,x", "'date' or 'visit'"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(read, text, cause):
    with pytest.raises(vg.InputError, match=cause):
        read("eye,image," + text)


@given(
    st.lists(st.dates(date(1970, 1, 1), date(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(
        ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%y", "%B %d, %Y"]
    ),
)
def test_dates_are_read_rightly_or_found_ambiguous(days, form):
    cells = [day.strftime(form) for day in days]
    try:
        parsed = parse_dates(cells, Path("visits.csv"), None)
    except vg.InputError as error:
        assert "ambiguous" in str(error) and form[1] in "dm" and "%b" not in form
        parsed = parse_dates(cells, Path("visits.csv"), "dmy" if form[1] == "d" else "mdy")
    assert [parsed[cell] for cell in cells] == days


@given(st.integers(0, 10_000))
def test_a_polygon_holds_the_pixels_whose_centres_it_contains(seed):
    ring = np.random.default_rng(seed).uniform(-5, 35, (3 + seed % 5, 2))
    centres = np.column_stack(np.unravel_index(np.arange(20 * 30), (20, 30))[::-1])
    inside = np.flatnonzero(Polygon(ring).contains_points(centres))
    assert fill_polygon([ring], (20, 30)).tolist() == inside.tolist()


SHAPE = (150, 200)
DISC = np.hypot(*(np.indices(SHAPE).T - (70, 90)).T) < 30
SOFT = cv2.GaussianBlur(DISC * np.uint8(255), (0, 0), 1)
MASKS = {
    "ones.png": DISC * np.uint8(1),
    "bits.png": DISC,
    "deep.tif": DISC * np.float32(1),
    "white page.png": ~DISC * np.uint8(255),
    "red.png": DISC[..., None] * np.uint8([255, 0, 0]),
    "transparent.png": DISC[..., None] * np.uint8([0, 0, 0, 128]),
    "lossy.jpg": DISC * np.uint8(255),
    "lossy red.jpg": DISC[..., None] * np.uint8([255, 0, 0]),
    "smooth.png": SOFT,
    "smooth on white.png": 255 - SOFT,
}


@pytest.mark.parametrize("name", MASKS)
def test_masks_as_people_save_them(tmp_path, name):
    [pixels] = read_regions(save(tmp_path / name, MASKS[name]), SHAPE).values()
    assert len(np.setxor1d(pixels, np.flatnonzero(DISC))) <= 0.01 * DISC.sum()


def test_a_mask_of_vessels_is_no_unfilled_outline(tmp_path):
    vessels = drawn_eye(0)[1][200:350, 200:400] > 0
    [pixels] = read_regions(save(tmp_path / "v.png", vessels), SHAPE).values()
    assert len(pixels) == vessels.sum()


def test_a_palette_mask_has_its_indices_as_labels(tmp_path):
    image = Image.fromarray(DISC * np.uint8(2) + np.roll(DISC, 70) * np.uint8(1), "P")
    image.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 0])
    image.save(tmp_path / "m.png")
    regions = read_regions(tmp_path / "m.png", SHAPE)
    assert {label: len(own) for label, own in regions.items()} == dict.fromkeys("12", DISC.sum())


@pytest.mark.parametrize(
    ("name", "pixels", "cause"),
    [
        ("small.png", DISC[:100], "full size"),
        ("photograph.png", drawn_eye(0)[0][200:350, 200:400], "no flat labels"),
        ("line.png", DISC * np.uint8(255) - cv2.erode(DISC * np.uint8(255), None), "fill them"),
        ("two.jpg", DISC * np.uint8(255) + np.roll(DISC, 70) * np.uint8(80), "no flat labels"),
    ],
)
def test_an_image_that_is_no_mask_of_this_visit_is_refused(tmp_path, name, pixels, cause):
    with pytest.raises(vg.InputError, match=cause):
        read_regions(save(tmp_path / name, pixels), SHAPE)


def test_outlines_of_qupath_imagej_and_a_table(tmp_path):
    square = np.array([[10, 20], [50, 20], [50, 50], [10, 50]])
    hole = [[20, 30], [30, 30], [30, 40], [20, 40]]
    feature = {"type": "Feature", "properties": {"classification": {"name": "GA"}}}
    feature["geometry"] = {"type": "Polygon", "coordinates": [square.tolist(), hole]}
    (tmp_path / "a.geojson").write_text(json.dumps([feature, feature]))
    np.savetxt(tmp_path / "a.csv", square - 0.5, delimiter=",", header="X,Y", comments="")
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, left=10, top=20, right=50, bottom=50, name="visit 1")
    roi.tofile(tmp_path / "a.roi")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for roi.name in ("0035-0030", "GA-1"):
            archive.writestr(f"{roi.name}.roi", roi.tobytes())
    expected = {
        "a.geojson": {"GA": 1100},
        "a.csv": {"outline": 1200},
        "a.roi": {"outline": 1200},
        "a.zip": {"outline": 1200, "GA": 1200},
    }
    for name, areas in expected.items():
        regions = read_regions(tmp_path / name, SHAPE)
        assert {label: len(pixels) for label, pixels in regions.items()} == areas
        assert {pixels[0] for pixels in regions.values()} == {20 * 200 + 10}
    with pytest.raises(vg.InputError, match="mostly outside"):
        read_regions(tmp_path / "a.roi", (15, 15))
