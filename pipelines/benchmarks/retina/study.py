"""`vision-gm study`: areas under known warps and between real views, scaling, and the review."""

import shutil
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
from playwright.sync_api import sync_playwright

import vision_gm as vg
from pipelines.benchmarks.harness import Run, command_cost, out_of, percent, rounded, timed
from pipelines.benchmarks.retina.cohorts import Lesion, View, photograph, write_visit, write_visits
from pipelines.benchmarks.retina.sets import ScoredPair, read_rgb, scored_pairs
from vision_gm.io.retina.regions import fill_polygon
from vision_gm.io.saved import runs
from vision_gm.review.server import ReviewServer
from vision_gm.review.session import Review

SIDE, EYES, UM_PER_PX = 1456, 20, 10.0
RADII = (0.006, 0.03, 0.12)  # of three lesions at the baseline, as fractions of the width
GROWTH = (1.0, 1.1, 1.2, 1.3)  # of their radii, year by year
PAIRS_IN_REVIEW = 5000


def known_warps(folder: Path, pairs: list[ScoredPair], rng: np.random.Generator) -> list[dict]:
    """Write the visits of some eyes. Each has its pixel size at the baseline alone."""
    rows = []
    for pair in pairs[:: len(pairs) // EYES][:EYES]:
        image = cv2.resize(read_rgb(pair.fixed), (SIDE, SIDE), interpolation=cv2.INTER_AREA)
        angles = rng.uniform(0, 2 * np.pi) + np.array([0, 1.2, 3.7])
        centres = 0.5 + 0.5j + np.array([0.3, 0.25, 0.12]) * np.exp(1j * angles)
        for year, growth in enumerate(GROWTH):
            lesions = [
                Lesion(z.real, z.imag, r * growth) for z, r in zip(centres, RADII, strict=True)
            ]
            seen = photograph(image, lesions, View.drawn(rng) if year else View())
            row = write_visit(folder, pair.id, f"{2020 + year}-01-01", *seen)
            rows.append(row | {"um_per_px": "" if year else UM_PER_PX})
    return rows


def area_errors(measured: list[dict]) -> Iterator[list]:
    for label, radius in enumerate(RADII, 1):
        rows = [row for row in measured if row["label"] == str(label) and row["years"]]
        truths = [Lesion(0, 0, radius * GROWTH[round(row["years"])]).area(SIDE) for row in rows]
        areas = np.array([row["area_mm2"] or np.nan for row in rows])
        errors = np.abs(areas / truths / (UM_PER_PX / 1000) ** 2 - 1)
        spread = (percent(function(errors), 2) for function in (np.nanmedian, np.nanmax))
        yield [f"{radius * SIDE:.0f} px", out_of(errors <= 0.02), *spread]


def real_views(folder: Path, pairs: list[ScoredPair]) -> Iterator[list]:
    """The region is the polygon around a pair's landmarks, so its truth needs no warp of ours."""
    rows, own_areas = [], {}
    for pair in pairs:
        hull = cv2.convexHull(np.float32(pair.landmarks[:, :2]), returnPoints=False)[:, 0]
        for year, image in enumerate((pair.fixed, pair.moving)):
            corners = pair.landmarks[hull, 2 * year : 2 * year + 2]
            np.savetxt(
                folder / f"{pair.id}-{year}.csv", corners, "%.2f", ",", header="x,y", comments=""
            )
            own_areas[pair.id, year] = len(fill_polygon([corners], (10_000, 10_000)))
            row = {"eye": pair.id, "date": f"{2020 + year}-01-01", "image": image.absolute()}
            rows.append(row | {"mask": f"{pair.id}-{year}.csv"})
    measured = vg.run_study(write_visits(folder / "real.csv", rows), folder / "real")
    later = {row["eye"]: row["area_px"] or np.nan for row in measured if row["date"] > "2021"}
    for kind in "SPA":
        ids = [pair.id for pair in pairs if pair.id[0] == kind]
        errors = np.abs([later[name] / own_areas[name, 0] - 1 for name in ids])
        plain = np.abs([own_areas[name, 1] / own_areas[name, 0] - 1 for name in ids])
        spread = (percent(function(errors), 2) for function in (np.nanmedian, np.nanmax))
        yield [kind, out_of(errors <= 0.02), *spread, percent(plain.max(), 1)]


def scaling(folder: Path, rows: list[dict], run: Run) -> Iterator[list]:
    first_ten, seconds = rows[: 10 * len(GROWTH)], []
    for copies in (1, 10):
        listed = [row | {"eye": f"{row['eye']}-{k}"} for k in range(copies) for row in first_ten]
        words = "study", folder / "scaling.csv", "-o", folder / f"scaling-{copies}"
        write_visits(words[1], listed)
        (whole, peak), (resuming, _) = command_cost(*words), command_cost(*words)
        write_visits(words[1], [*listed, listed[-1] | {"date": "2025-01-01"}])
        seconds.append(whole)
        yield [10 * copies, *map(rounded, (whole, peak, resuming, command_cost(*words)[0]))]
    run.figure("ten times the eyes", rounded(seconds[1] / seconds[0]))


def review_times(folder: Path, pair: ScoredPair) -> Iterator[list]:
    """One registered pair of 2,912 px is listed 5,000 times, each time as a row of its own."""
    (folder / "pairs.csv").write_text(
        f"fixed,moving\n{pair.fixed.absolute()},{pair.moving.absolute()}"
    )
    vg.register_batch(folder / "pairs.csv", output := folder / "batch", warp=False)
    saved = runs.read_run(output)
    rows = [saved.rows[0] | {"id": f"pair {k}", "result": f"r{k}"} for k in range(PAIRS_IN_REVIEW)]
    runs.write_run(output / runs.FILE, replace(saved, rows=rows))
    server = ReviewServer(Review(output))
    threading.Thread(target=server.serve, daemon=True).start()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})

        def until(action: str, *arguments: str, shows: str = "true") -> str:
            def act() -> None:
                getattr(page, action)(*arguments)
                while not page.evaluate(f"new Promise(requestAnimationFrame).then(() => {shows})"):
                    pass

            return rounded(timed(act)[1])

        is_full = "document.querySelector('#over').naturalWidth > 1000"
        yield ["Open the page", until("goto", server.url)]
        until("focus", "#stage", shows=is_full)
        yield ["Go to the next pair", until("press", "#stage", "j")]
        yield ["Then load its full images", until("focus", "#stage", shows=is_full)]
        yield ["Zoom in", until("press", "#stage", "+")]
        yield ["Accept a pair and go on", until("press", "#stage", "a")]
        yield [
            "Then write the tables, in the background",
            until("focus", "#stage", shows="!waiting"),
        ]
        yield ["Search", until("fill", "#filter", "pair 49")]
    server.stop()


def measure(run: Run) -> None:
    pairs = scored_pairs(run.data, "fire")
    errors = ["Within 2%", "Median error", "Largest error"]
    with TemporaryDirectory() as name:
        folder = Path(name)
        rows = known_warps(folder, pairs, np.random.default_rng(run.seed))
        measured = vg.run_study(write_visits(folder / "known.csv", rows), folder / "known")
        run.table("known", ["Radius at the baseline", *errors], area_errors(measured))
        columns = ["FIRE's category", *errors, "Largest error without registration"]
        run.table("real", columns, real_views(folder, pairs))
        columns = ["Seconds", "Peak MB of a process", "Seconds to resume", "Seconds to add a visit"]
        run.table("scaling", ["Eyes", *columns], scaling(folder, rows, run))
        run.table("review", ["Step", "Seconds"], review_times(folder, pairs[0]))
