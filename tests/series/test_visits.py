import csv
from pathlib import PurePath

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from samples import drawn_eye, save, turned

import vision_gm as vg
from pipelines.benchmarks.retina.synthetic import filmed
from vision_gm.io.file_names import match_files_to_images
from vision_gm.series.frames_or_photographs import are_frames

VISITS = {"Screening": (0, 0), "M3": (30, 10), "M12": (60, -10)}


def owners(files, images):
    return match_files_to_images(
        *([PurePath(name) for name in names.split()] for names in (files, images))
    )


@pytest.mark.parametrize(
    ("files", "images", "wanted"),
    [
        ("M12_GA.png m03.TIF", "M3.jpg M12.jpg M1.jpg", [1, 0]),
        ("eye_1_b_mask.png eye_1_mask.png", "eye_1.jpg eye_1_b.jpg", [1, 0]),
        ("22_manual1.gif 21_manual1.gif", "21_training.tif 22_training.tif", [1, 0]),
        ("b/mask.png a/mask.png", "a/eye.png b/eye.png", [1, 0]),
        ("2020-01-02_GA.nii.gz", "2020-02-01.png 2020-01-02.png", [1]),
        ("OD_mask(2).png OD_mask.png", "OD.jpg OD(2).jpg OD(3).jpg", [1, 0]),
        ("v2_GA.png v2_drusen.png", "P07_OD_v1.jpg P07_OD_v2.jpg", [1, 1]),
        ("mask_2.png", "1.jpg 2.jpg", [1]),
    ],
)
def test_names_that_settle_it(files, images, wanted):
    assert owners(files, images) == wanted


@pytest.mark.parametrize(
    ("files", "images"),
    [
        ("BL_GA.png M03_GA.png", "Screening.png M3.png"),
        ("mask1.png mask2.png", "visit0.png visit1.png"),
        ("M3_to_M6.png", "M3.png M6.png"),
        ("grader2/A.png", "1.jpg 2.jpg"),
        ("task-1-annotation-11.png", "1.jpg 2.jpg"),
        ("P08_v1.png P08_v2.png", "P07_v1.jpg P07_v2.jpg"),
        ("OS_v1.png OS_v2.png", "OD_v1.jpg OD_v2.jpg"),
        ("mask1.png", "visit1.png visit2.png"),
    ],
)
def test_names_that_do_not(files, images):
    with pytest.raises(vg.InputError, match="names do not say"):
        owners(files, images)


@given(st.lists(st.integers(0, 400), min_size=2, max_size=9, unique=True), st.randoms())
def test_padding_and_order_do_not_matter(numbers, random):
    shuffled = random.sample(numbers, len(numbers))
    found = owners(
        " ".join(f"seg-{k:04d}.png" for k in shuffled), " ".join(f"v{k}.jpg" for k in numbers)
    )
    assert [numbers[k] for k in found] == shuffled


def test_masks_go_with_their_visits_or_are_refused(pair, tmp_path, run):
    for name, (x, y) in VISITS.items():
        save(tmp_path / f"images/{name}.png", pair[0][130 + y :, 100 + x :][:440, :440])
        mask = cv2.circle(np.zeros((440, 440), "u1"), (250 - x, 220 - y), 12, 255, -1)
        save(tmp_path / f"masks/{len(name)}_{name}_GA.png", mask)
    run("series", tmp_path / "images", "-o", tmp_path / "series", "--reference", "Screening.png")
    command = "warp", tmp_path / "series", tmp_path / "masks", "-o", tmp_path / "out"
    assert run(*command)[0] == 0
    for path in (tmp_path / "masks").iterdir():
        centre = np.argwhere(cv2.imread(tmp_path / "out" / path.name, 0)).mean(axis=0)
        assert centre == pytest.approx([220, 250], abs=0.5)

    baseline = (tmp_path / "masks/9_Screening_GA.png").rename(tmp_path / "masks/BL_GA.png")
    tifffile.imwrite(tmp_path / "all.tif", np.array([mask] * 3), photometric="minisblack")
    (tmp_path / "points.csv").write_text("frame,x,y\n0,1,2\n")
    for given_file, cause in (("masks", "BL_GA"), ("all.tif", "names"), ("points.csv", "column")):
        status, _, error = run(*command[:2], tmp_path / given_file, *command[3:])
        assert (status, cause in error) == (2, True)
    (tmp_path / "by_M12.csv").write_text("image,x,y\nM3,220,210\n")  # The column counts.
    assert run(*command[:2], tmp_path / "by_M12.csv", *command[3:])[0] == 0
    row = np.loadtxt(tmp_path / "out/by_M12.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    assert row == pytest.approx([250, 220], abs=0.5)
    other = save(tmp_path / "Screening_drusen.png", mask)
    assert run(*command[:2], baseline, other, *command[3:], "--inverse")[0] == 0
    assert (tmp_path / "out/Screening_drusen_M3.png").exists()
    centre = np.argwhere(cv2.imread(tmp_path / "out/BL_GA_M12.png", 0)).mean(axis=0)
    assert centre == pytest.approx([230, 190], abs=0.5)


@pytest.fixture(scope="module")
def frames():
    rng, scene = np.random.default_rng(0), drawn_eye(0)[0][..., 1].astype("f4")
    corners = 170 + np.cumsum(rng.normal(0, 2, (12, 2)), axis=0)
    return list(filmed(scene, corners, rng, side=256, noise=2)), corners


def test_many_visits_are_no_video(frames, tmp_path):
    rng, eye = np.random.default_rng(1), drawn_eye(0)[0]
    moved = [turned(eye, rng.normal(0, 3), shift=rng.normal(0, 25, 2))[0] for _ in range(45)]
    assert not are_frames(moved)
    assert not are_frames([frame * rng.uniform(0.6, 1.4) for frame in frames[0]])
    assert are_frames(frames[0])
    assert are_frames(moved, "frames")
    for form, wanted in (("visit {}", False), ("2021-03-{:02d}", False), ("{:03d}", True)):
        paths = [save(tmp_path / f"{form.format(k)}.png", f) for k, f in enumerate(frames[0], 1)]
        assert are_frames(paths) == wanted


def test_a_folder_of_frames_is_a_recording(frames, tmp_path, run):
    for k, frame in enumerate(frames[0], 1):
        save(tmp_path / f"in/frame{k}.png", frame)
        save(tmp_path / f"masks/m{k - 1:03d}.png", frame)
    (tmp_path / "in/frame5.png").write_text("damaged")
    status, summary, _ = run(
        "series", tmp_path / "in", "-o", tmp_path / "out", "--reference", "frame2.png", "--json"
    )
    assert (status, summary["reference"][-10:]) == (1, "frame2.png")
    rows = list(csv.DictReader((tmp_path / "out/frames.csv").read_text("utf-8-sig").splitlines()))
    assert [row["status"] == "ok" for row in rows] == [k != 4 for k in range(12)]
    assert tifffile.imread(tmp_path / "out/aligned.tif").shape == (12, 256, 256)
    last, middle = vg.load_transform(tmp_path / "out/transforms/000011.json"), [128, 128]
    miss = np.hypot(*(last(middle) - middle - frames[1][11] + frames[1][1]))
    assert miss < last.uncertainty(middle) < 1

    command = "warp", tmp_path / "out", tmp_path / "masks", "-o", tmp_path / "carried"
    assert run(*command)[0] == 0
    (tmp_path / "masks/m003.png").rename(tmp_path / "masks/m020.png")
    assert "number them as the frames are" in run(*command)[2]
