"""Draw the manual's pictures, by running its commands on the shipped examples.

The arguments may name some of the `DRAWINGS`. By default, all are drawn.
"""

import re
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from playwright.sync_api import Page, sync_playwright

import vision_gm as vg
from vision_gm.io.images.stacks import Stack
from vision_gm.review.server import ReviewServer
from vision_gm.review.session import Review

HERE = Path(__file__).resolve().parent
WIDTHS = {"checkerboard": 560, "vessels": 900, "uncertainty": 560, "change": 560}  # px
FORKS = np.array([(0.15, 0.585), (0.645, 0.705)])  # in the fixed image, as shares of its width


def run(folder: Path, command: str) -> None:
    subprocess.run([sys.executable, "-m", "vision_gm", *command.split()], cwd=folder, check=False)


def make_inputs(folder: Path, tutorial: str) -> None:
    """Run the first Python example of a tutorial, which writes the files that it works on."""
    page = (HERE.parent / "tutorials" / f"{tutorial}.md").read_text("utf-8")
    code = page.split("```python")[1].split("```")[0]
    subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)


def keep(source: Path, name: str, width: int) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, 2 * width))
    if name.endswith(".png"):  # This method keeps rare colours, such as that of a red heading.
        picture = picture.quantize(128, Image.Quantize.MAXCOVERAGE)
    picture.save(HERE / name, optimize=True)


def retina(folder: Path) -> None:
    run(folder, "demo -o demo")
    keep(folder / "demo" / "before-after.jpg", "before-after.jpg", 1200)
    run(folder, "register data/eyes/whole_1.jpg data/eyes/whole_2.jpg -o out")
    keep(folder / "out" / "graphs.png", "graphs.jpg", 900)


@contextmanager
def reviewing(output: Path) -> Iterator[Page]:
    server = ReviewServer(Review(output))
    threading.Thread(target=server.serve, daemon=True).start()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(server.url)
        yield page
    server.stop()


def keep_screen(page: Page, folder: Path, name: str) -> None:
    page.wait_for_timeout(2000)  # for the full images
    page.screenshot(path=folder / "screen.png")
    keep(folder / "screen.png", name, 1100)


def study(folder: Path) -> None:
    run(folder, "study data/study/visits.csv -o study")
    keep(min(folder.glob("study/items/*/outlines.png")), "study.jpg", 1000)
    with reviewing(folder / "study") as page:
        for key in "ae+":
            page.keyboard.press(key)
        keep_screen(page, folder, "review.jpg")


def report(folder: Path) -> None:
    run(folder, "batch data/eyes -o reported --jobs 1")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto((folder / "reported" / "report.html").as_uri())
        page.click("td.id >> text=whole")
        keep_screen(page, folder, "report.jpg")


def points(folder: Path) -> None:
    eyes = folder / "data" / "eyes"
    shutil.copy(eyes / "whole_1.jpg", eyes / "flipped_1.jpg")
    Image.open(eyes / "whole_2.jpg").transpose(Image.FLIP_TOP_BOTTOM).save(eyes / "flipped_2.jpg")
    run(folder, "batch data/eyes -o results")
    side = Image.open(eyes / "whole_1.jpg").width
    there = vg.load_transform(folder / "out" / "transform.json").inverse(FORKS * side) / side
    with reviewing(folder / "results") as page:
        page.click("#pick")
        for role, forks in {"fixed": FORKS, "moving": there * (1, -1) + (0, 1)}.items():
            box = page.locator(f"#pick-{role} img").bounding_box()
            for x, y in forks * box["width"]:
                page.mouse.click(box["x"] + x, box["y"] + y)
        keep_screen(page, folder, "points.jpg")


def stages(folder: Path) -> None:
    """Run the code of the tutorial on stages, which draws its own picture."""
    page = (HERE.parent / "tutorials" / "stage.md").read_text("utf-8")
    with chdir(folder):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), {})
    keep(folder / "solvers.png", "solvers.png", 900)


def characters(folder: Path) -> None:
    make_inputs(folder, "classifier")
    run(folder, "classify fit train.npz -o model.npz")
    run(folder, "classify predict model.npz test.npz -o tested")
    keep(folder / "tested" / "mistakes.png", "mistakes.png", 800)
    keep(folder / "tested" / "rejection.png", "rejection.png", 560)


def experiment(folder: Path) -> None:
    make_inputs(folder, "experiment")
    run(
        folder,
        "classify cv digits.npz --classes 3,8,9 --per-class 10 --alphas 0.9 --repeats 1 "
        "--learning-curve 1,2,8 -o experiment",
    )
    keep(folder / "experiment" / "learning-curve.png", "learning-curve.png", 640)


def audit(folder: Path) -> None:
    make_inputs(folder, "audit")
    run(folder, "classify audit digits -o audit")
    run(folder, "classify cluster digits --clusters 10 -o sorted")
    run(folder, "classify search digits digits/8/23.png -o found")
    suspects = Image.open(folder / "audit" / "suspects.png")
    suspects.crop((0, 0, suspects.width, 370)).save(folder / "first-suspects.png")  # two rows
    keep(folder / "first-suspects.png", "suspects.png", 900)
    keep(folder / "sorted" / "clusters-1.png", "clusters.png", 640)
    keep(folder / "found" / "nearest-1.png", "nearest.png", 1000)


def sheet(folder: Path) -> None:
    run(
        folder,
        "classify fit data/sheets/filled.jpg --grid 4x6 --labels data/sheets/layout.csv "
        "-o sheet.npz",
    )
    run(folder, "classify predict sheet.npz data/sheets/form.jpg --grid 4x6 -o read")
    keep(folder / "read" / "sheets" / "form.png", "sheet.jpg", 560)
    run(folder, "classify predict sheet.npz data/characters/great/1.png --explain -o why")
    keep(min((folder / "why" / "explanations").glob("*.png")), "explanation.png", 760)


def stack(folder: Path) -> None:
    run(folder, "series data/frames.avi -o stabilised")
    frames = np.array([page.pixels for page in Stack(folder / "data" / "frames.avi")])
    panels = (
        frames[0],
        frames.mean(axis=0),
        np.asarray(Image.open(folder / "stabilised" / "average.png")),
    )
    Image.fromarray(np.hstack(panels).astype(np.uint8)).save(HERE / "average.jpg", quality=90)
    keep(folder / "stabilised" / "motion.png", "motion.png", 560)


def montage(folder: Path) -> None:
    make_inputs(folder, "montage")
    run(folder, "series views -o montage")
    keep(folder / "montage" / "mosaic.png", "mosaic.jpg", 440)
    keep(folder / "montage" / "overlaps.png", "overlaps.jpg", 1100)


def pair(folder: Path) -> None:
    make_inputs(folder, "pair")
    run(folder, "register data/eyes/whole_1.jpg later.png -o visits")
    for name, width in WIDTHS.items():
        keep(folder / "visits" / f"{name}.png", f"{name}.jpg", width)


DRAWINGS = (
    retina, study, report, points, stages, characters, experiment, audit, sheet, stack, montage,
    pair,
)  # fmt: skip

with TemporaryDirectory() as name:
    shutil.copytree(HERE.parents[1] / "data", Path(name) / "data")
    for draw in DRAWINGS:
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            draw(Path(name))
