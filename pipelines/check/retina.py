"""The retina samples. Errors are in the pixels of the images as they were published."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.retina import (
    change,
    exports,
    marks,
    masks,
    montages,
    scans,
    screening,
    series,
    stress,
    views,
)
from pipelines.benchmarks.retina import strangers as others
from pipelines.benchmarks.retina.grouping import real_eyes
from pipelines.benchmarks.retina.sets import (
    LANDMARKED,
    RIGHT,
    ScoredPair,
    read_rgb,
    ridb_eyes,
    scored_pairs,
)
from pipelines.check.results import Outcome, Result, Results, right_if
from pipelines.check.sample import Jobs, Sample

SEED = 7
ONCE_LOST = ("270_l", "291_l")  # held-out screening eyes, whose noise can pass for a dispute
# Views that a second look or a rule is there for: the kind, the seed and the place among its cases.
HARD_VIEWS = (
    ("sixth", 101, 26),
    ("skewed", 101, 24),
    ("skewed", 202, 25),
    ("cropped and resized", 102, 16),
    ("torn", 103, 2),
    ("torn", 103, 7),
    ("torn", 105, 14),
    ("torn", 105, 5),
    ("patched", 106, 2),
    ("torn", 107, 20),
    ("patched", 107, 15),
    ("patched", 108, 52),
    ("cropped and resized", 107, 18),
    ("obscured", 109, 14),
    ("halved", 110, 9),
    ("sixth", 111, 9),
    ("sixth", 110, 44),
    ("quarter", 110, 3),
)
DAMAGED = "one-bad-frame 20"  # the one frame that must be left out
MOST_OFFSET = 4.0  # px, of the median tile of a screening pair


def by_error(error: float, limit: float = RIGHT) -> Result:
    if np.isinf(error):
        return Result(Outcome.MISSED)
    return Result(Outcome.RIGHT if error < limit else Outcome.WRONG, error)


def registers(make: Callable[..., ScoredPair], *case: Any) -> Result:
    pair = make(*case)
    return by_error(pair.error(pair.registered()))


def is_not_wrong(*case: Any) -> Result:
    """For a damaged view, which may be refused."""
    result = registers(views.another_view, *case)
    return result if result.outcome == Outcome.WRONG else Result(Outcome.RIGHT)


def is_refused(make: Callable[..., list], *case: Any) -> Result:
    accepted, _ = others.verdict(*make(*case))
    return Result(Outcome.WRONG if accepted else Outcome.RIGHT)


def landmarked(name: str, data: Path) -> Jobs:
    return {pair.id: partial(registers, ScoredPair, *pair) for pair in scored_pairs(data, name)}


def screened(fixed: Path, moving: Path) -> Result:
    if not (result := vg.register(fixed, moving)).ok:
        return Result(Outcome.MISSED)
    offset = screening.median_offset(result, fixed, moving)
    return Result(Outcome.RIGHT) if np.isnan(offset) else by_error(offset, MOST_OFFSET)


def tuning_eyes(data: Path, quality: str) -> dict[str, list[Path]]:
    """The check guides changes, so it leaves the held-out eyes alone."""
    eyes = screening.eyes(data, quality)
    return {name: fields for name, fields in eyes.items() if not screening.is_held_out(name)}


def screening_pairs(quality: str, every: int, data: Path) -> Jobs:
    chosen = list(tuning_eyes(data, quality).items())[::every]
    chosen += [item for item in screening.eyes(data, quality).items() if item[0] in ONCE_LOST]
    return {name: partial(screened, *fields) for name, fields in chosen}


def ridb_pairs(data: Path) -> Jobs:
    def accepted(fixed: Path, moving: Path) -> Result:
        return right_if(vg.register(fixed, moving).ok)

    return {eye[0].parent.name: partial(accepted, eye[0], eye[-1]) for eye in ridb_eyes(data)}


def strangers(make: Callable[..., list], count: int, data: Path) -> Jobs:
    return {f"pair {k}": partial(is_refused, make, data, [SEED, k]) for k in range(count)}


def changed_strangers(data: Path) -> Jobs:
    make = others.changed_strangers
    return {kind: partial(is_refused, make, data, kind, [SEED]) for kind in views.CASES}


def marked_strangers(data: Path) -> Jobs:
    make, eyes = marks.marked_strangers, ridb_eyes(data)
    return {kind: partial(is_refused, make, eyes, kind, [SEED]) for kind in marks.KINDS}


def other_views(data: Path) -> Jobs:
    chosen = [
        each for kind in views.CASES for each in enumerate(views.cases(data, kind, SEED)[2::4])
    ]
    chosen += [(k, views.cases(data, kind, seed)[k]) for kind, seed, k in HARD_VIEWS]
    jobs: Jobs = {}
    for k, (pair, kind, seed) in chosen:
        job = (
            is_not_wrong if kind in views.TO_BE_REFUSED else partial(registers, views.another_view)
        )
        jobs[f"{kind} {k} of {pair.id}"] = partial(job, pair, kind, seed)
    return jobs


def poor_views(data: Path) -> Jobs:
    pairs = scored_pairs(data, "fire")
    cases = [case for kind in stress.KINDS for case in stress.cases(pairs, kind, SEED, 2)]
    return {
        f"{kind} {severity:.1f} of {pair.id}": partial(
            registers, stress.degraded, pair, kind, severity, seed
        )
        for pair, kind, severity, seed in cases
        if severity > 0.5
    }


def by_request(data: Path) -> Jobs:
    """What is registered only if it is asked for: a mirror image, and a pair from two seeds."""

    def mirrored(pair: ScoredPair) -> Result:
        flipped = read_rgb(pair.moving)[:, ::-1]
        landmarks = pair.landmarks * [1, 1, -1, 1] + [0, 0, flipped.shape[1] - 1, 0]
        pair = pair._replace(moving=flipped, landmarks=landmarks)
        return by_error(pair.error(pair.registered(allow_mirror=True)))

    def seeded(pair: ScoredPair) -> Result:
        return by_error(pair.error(pair.registered(seeds=pair.landmarks[[0, -1]])))

    def blurred(pair: ScoredPair) -> Result:
        return seeded(stress.degraded(pair, "blur", 1.0, [SEED]))

    pairs = scored_pairs(data, "fire")[9::12] + scored_pairs(data, "multimodal")[::4]
    jobs: Jobs = {
        f"{job.__name__} {p.id}": partial(job, p) for job in (mirrored, seeded) for p in pairs
    }
    return jobs | {f"seeded, blurred {p.id}": partial(blurred, p) for p in pairs[:4]}


def marked_views(data: Path) -> Jobs:
    pairs = scored_pairs(data, "fire")
    return {
        f"{kind} {k}": partial(registers, marks.marked_pair, pairs, kind, [SEED, k])
        for kind in marks.KINDS
        for k in range(4 if kind.endswith("grid") else 1)
    }


def torn_scans(data: Path) -> Jobs:
    def named(pair: ScoredPair, jump: int) -> Result:
        accepted, within_radius, rows_named = scans.torn(pair, jump, [SEED, jump, int(pair.id[1:])])
        silent = accepted and within_radius < 0.5 and not rows_named
        return Result(Outcome.WRONG) if silent else right_if(rows_named)

    pairs = [pair for pair in scored_pairs(data, "fire") if pair.id[0] == "S"][::4]
    return {f"{jump} px in {p.id}": partial(named, p, jump) for p in pairs for jump in (4, 8, 16)}


def grouped(eyes: dict[str, list[Path]]) -> Results:
    """Right if an eye's images are one group, and wrong if another eye is in it."""
    owners = np.array([name for name, paths in eyes.items() for _ in paths])
    groups = vg.group_by_eye([path for paths in eyes.values() for path in paths])
    results = {}
    for name in eyes:
        own = np.unique(groups[owners == name])
        mixed = (owners[np.isin(groups, own)] != name).any()
        results[name] = Result(Outcome.WRONG) if mixed else right_if(len(own) == 1)
    return results


def screening_groups(data: Path) -> Jobs:
    return {"all": partial(grouped, tuning_eyes(data, "poor") | tuning_eyes(data, "ordinary"))}


def mixed_groups(data: Path) -> Jobs:
    eyes: dict[int, list[Path]] = {}
    for path, eye in real_eyes(data).items():
        eyes.setdefault(eye, []).append(path)
    return {"all": partial(grouped, {paths[0].name: paths for paths in eyes.values()})}


def four_views(data: Path) -> Jobs:
    def through_series(pairs: list[ScoredPair]) -> Results:
        _, errors = series.through_series(pairs)
        return {pair.id: by_error(error) for pair, error in zip(pairs, errors, strict=True)}

    return {n: partial(through_series, series.four_views(data, n)) for n in series.FOUR_VIEWS}


def closed_montages(data: Path) -> Jobs:
    """The error is that of the worst overlap."""

    def closes(seed: list[int]) -> Result:
        found = montages.scores(data, seed)
        if found.has_stranger or found.gap > 2:
            return Result(Outcome.WRONG, found.gap)
        return right_if(not found.left_out)._replace(error=found.gap)

    return {f"{5 + k} fields": partial(closes, [SEED, k]) for k in (0, 2, 4)}


def exported_pairs(data: Path) -> Jobs:
    pairs = exports.overlapping_pairs(data)
    return {
        f"{kind} {pair.id}": partial(registers, exports.exported, pair, kind, k % 2 == 0)
        for k, (kind, pair) in enumerate(zip(exports.KINDS, pairs[::3], strict=False))
    }


def frames_placed(data: Path) -> Jobs:
    def placed(path: Path) -> Results:
        _, transforms = series.steadied(path)
        frames = {f"{path.stem} {k}": transform for k, transform in enumerate(transforms)}
        return {name: right_if((t is None) == (name == DAMAGED)) for name, t in frames.items()}

    names = (*series.RECORDINGS, "trimmed.mp4", "one-bad-frame.avi")
    return {name: partial(placed, data / "videos" / name) for name in names}


def averages(data: Path) -> Jobs:
    """The error is the plain mean's fine detail, as a share of the steadied average's."""

    def blur(path: Path) -> Result:
        gain = series.detail_gain(*series.steadied(path))
        return Result(Outcome.RIGHT, 1 / gain) if gain > 0 else Result(Outcome.MISSED)

    return {name: partial(blur, data / "videos" / name) for name in series.RECORDINGS}


def vessel_masks(data: Path) -> Jobs:
    def missed(path: Path) -> Result:
        return Result(Outcome.RIGHT, 1 - masks.our_dice(path))

    return {path.stem: partial(missed, path) for path in masks.photographs(data)[::3]}


def lesions(data: Path) -> Jobs:
    def found(pair: ScoredPair, discs: list) -> Results:
        flags = change.lesions_found(pair, discs)
        return {f"{pair.id} {k}": right_if(flag) for k, flag in enumerate(flags)}

    return {p.id: partial(found, p, discs) for p, discs in change.pairs_with_lesions(data)}


def spots(data: Path) -> Jobs:
    """Right if nine in ten planted spots are found. The error is the unchanged area marked (%)."""

    def found(pair: ScoredPair) -> Result:
        share, marked = change.planted(pair, [SEED])
        return right_if(share >= 0.9)._replace(error=100 * marked)

    return {p.id: partial(found, p) for p in scored_pairs(data, "fire")[::4] if p.id[0] == "S"}


_FIRE, _RIDB, _SCREENING, _VIDEOS = ("fire",), ("ridb",), ("screening",), ("videos",)
SAMPLES = (
    Sample("pairs.fire", _FIRE, partial(landmarked, "fire"), tolerance=0.5),
    Sample("pairs.multimodal", ("multimodal",), partial(landmarked, "multimodal"), tolerance=0.5),
    Sample("pairs.widefield", ("widefield",), partial(landmarked, "widefield"), tolerance=1),
    Sample("pairs.ridb", _RIDB, ridb_pairs),
    Sample("pairs.screening", _SCREENING, partial(screening_pairs, "ordinary", 3), tolerance=1.5),
    Sample("pairs.poor", _SCREENING, partial(screening_pairs, "poor", 1), 1.5, sigmas=1),
    Sample("strangers.screening", _SCREENING, partial(strangers, others.screening_strangers, 24)),
    Sample("strangers.ridb", _RIDB, partial(strangers, others.ridb_strangers, 6)),
    Sample("strangers.changed", _RIDB, changed_strangers),
    Sample("strangers.marked", _RIDB, marked_strangers),
    Sample("views.changed", LANDMARKED, other_views, tolerance=2, sigmas=1),
    Sample("views.poor", _FIRE, poor_views, tolerance=2, sigmas=1),
    Sample("views.marked", _FIRE, marked_views, tolerance=2, sigmas=1),
    Sample("views.asked", ("fire", "multimodal"), by_request, tolerance=2),
    Sample("views.scans", _FIRE, torn_scans, sigmas=1),
    Sample("groups.screening", _SCREENING, screening_groups, sigmas=1),
    Sample("groups.mixed", (*LANDMARKED, "ridb", "chase"), mixed_groups),
    Sample("groups.series", _FIRE, four_views, tolerance=0.5),
    Sample("groups.montages", ("widefield",), closed_montages, tolerance=0.5),
    Sample("views.exported", _FIRE, exported_pairs, tolerance=1),
    Sample("videos.frames", _VIDEOS, frames_placed, sigmas=1),
    Sample("videos.averages", _VIDEOS, averages, tolerance=0.1),
    Sample("masks.chase", ("chase",), vessel_masks, tolerance=0.01),
    Sample("change.lesions", (change.LESIONS,), lesions, sigmas=1),
    Sample("change.spots", _FIRE, spots, tolerance=0.2, sigmas=1),
)
