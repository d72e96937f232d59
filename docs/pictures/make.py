"""Draw the manual's pictures, by running its commands on the shipped examples."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright
from skimage import data
from sklearn.datasets import load_digits

import vision_gm as vg
from pipelines.benchmarks.retina.fields import ring_of_cameras
from vision_gm.io.images.stacks import Stack

HERE = Path(__file__).resolve().parent
WIDTHS = {"checkerboard": 560, "vessels": 900, "uncertainty": 560, "graphs": 900}  # px
FORKS = np.array([(0.15, 0.585), (0.645, 0.705)])  # in the fixed image, as shares of its width


def run(folder: Path, command: str) -> None:
    subprocess.run([sys.executable, "-m", "vision_gm", *command.split()], cwd=folder, check=False)


def keep(source: Path, name: str, width: int) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, 2 * width))
    (picture.quantize(64) if name.endswith(".png") else picture).save(HERE / name, optimize=True)


def retina(folder: Path) -> None:
    run(folder, "demo -o demo")
    keep(folder / "demo" / "before-after.jpg", "before-after.jpg", 1200)
    run(folder, "register data/eyes/whole_1.jpg data/eyes/whole_2.jpg -o out")
    for name, width in WIDTHS.items():
        keep(folder / "out" / f"{name}.png", f"{name}.jpg", width)


def report(folder: Path) -> None:
    eyes = folder / "data" / "eyes"
    shutil.copy(eyes / "whole_1.jpg", eyes / "flipped_1.jpg")
    Image.open(eyes / "whole_2.jpg").transpose(Image.FLIP_TOP_BOTTOM).save(eyes / "flipped_2.jpg")
    run(folder, "batch data/eyes -o results")
    side = Image.open(eyes / "whole_1.jpg").width
    there = vg.load_transform(folder / "out" / "transform.json").inverse(FORKS * side) / side
    flipped = there * (1, -1) + (0, 1)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 720})
        page.goto((folder / "results" / "report.html").as_uri())
        page.click("#pick")
        for role, forks in {"fixed": FORKS, "moving": flipped}.items():
            board = page.locator(f"#pick-{role}")
            for x, y in np.multiply(forks, board.bounding_box()["width"]):
                board.click(position={"x": x, "y": y})
        page.locator("#picker").screenshot(path=folder / "picker.png")
        page.click("#close")
        page.click("td.id >> text=whole")
        page.wait_for_load_state("networkidle")
        page.screenshot(path=folder / "report.png")
    for name in ("picker", "report"):
        keep(folder / f"{name}.png", f"{name}.jpg", 1000)


def characters(folder: Path) -> None:
    digits = load_digits()
    np.savez(folder / "train.npz", images=digits.images[:100], labels=digits.target[:100])
    np.savez(folder / "test.npz", images=digits.images[-100:], labels=digits.target[-100:])
    run(folder, "classify fit train.npz -o model.npz")
    run(folder, "classify predict model.npz test.npz -o tested")
    run(folder, "classify fit data/characters -o drawn.npz")
    run(folder, "classify predict drawn.npz data/characters.gnt --classes 太 -o why --explain")
    keep(folder / "tested" / "mistakes.png", "mistakes.png", 800)
    keep(folder / "tested" / "rejection.png", "rejection.png", 560)
    keep(min((folder / "why" / "explanations").glob("*.png")), "explanation.png", 900)


def sheet(folder: Path) -> None:
    run(
        folder,
        "classify fit data/sheets/filled.jpg --grid 4x6 --labels data/sheets/layout.csv "
        "-o sheet.npz",
    )
    run(folder, "classify predict sheet.npz data/sheets/form.jpg --grid 4x6 -o read")
    keep(folder / "read" / "sheets" / "form.png", "sheet.jpg", 560)


def stack(folder: Path) -> None:
    run(folder, "series data/frames.avi -o steady")
    frames = np.array([page.pixels for page in Stack(folder / "data" / "frames.avi")])
    panels = (
        frames[0],
        frames.mean(axis=0),
        np.asarray(Image.open(folder / "steady" / "average.png")),
    )
    Image.fromarray(np.hstack(panels).astype(np.uint8)).save(HERE / "average.jpg", quality=90)
    keep(folder / "steady" / "motion.png", "motion.png", 560)


def montage(folder: Path) -> None:
    rng, whole = np.random.default_rng(0), cv2.resize(data.retina()[..., 1], None, fx=1.5, fy=1.5)
    (folder / "fields").mkdir()
    for k, camera in enumerate(ring_of_cameras(6, rng, (26, 30), side=700)):
        cv2.imwrite(folder / f"fields/field{k}.png", camera.photograph(whole, 1650, rng))
    run(folder, "series fields -o montage")
    keep(folder / "montage" / "overlaps.png", "overlaps.jpg", 1100)


def change(folder: Path) -> None:
    later = cv2.imread(folder / "data" / "eyes" / "whole_2.jpg")
    later[300:310, 420:430] //= 2
    cv2.imwrite(folder / "later.png", later)
    run(folder, "register data/eyes/whole_1.jpg later.png -o visits")
    keep(folder / "visits" / "change.png", "change.jpg", 560)


with TemporaryDirectory() as name:
    shutil.copytree(HERE.parents[1] / "data", Path(name) / "data")
    for draw in (retina, report, characters, sheet, stack, montage, change):
        draw(Path(name))
