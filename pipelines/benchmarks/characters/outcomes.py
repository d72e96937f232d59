"""One trial, from its images as they are to what became of each test image."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipelines.benchmarks.characters.sets import Trial
from vision_gm.classification.examples import Examples
from vision_gm.classification.image_readings import MaterialSurvey, read_characters
from vision_gm.classification.model import Model, Prediction
from vision_gm.classification.neighbours.search import Neighbourhood
from vision_gm.classification.parameters import Parameters, SearchOptions
from vision_gm.threads import as_jobs, single_threaded

_BLOCK = 16  # images


class Outcomes(NamedTuple):
    """An image that was taken for blank counts as wrong, with no confidence."""

    confidence: np.ndarray
    wrong: np.ndarray
    first_stage_wrong: np.ndarray
    model: Model
    fit_seconds: float  # of processor time
    query_ms: float


def outcomes(trial: Trial, **keywords: object) -> Outcomes:
    train, labels, test, truth = trial
    parameters, start = Parameters.of(keywords), time.process_time()
    n_jobs = as_jobs(parameters.n_jobs)
    # An example that is blank is left out, as the command does it.
    named, options = [(image, "") for image in train], parameters.options
    readings = read_characters(named, options, MaterialSurvey(named).material(options), n_jobs)
    examples = Examples.from_readings(readings, labels, [""] * len(named), options, n_jobs)
    model, middle = Model.fit(examples, parameters), time.process_time()
    found = _neighbourhoods(model, test, parameters.search_options, n_jobs)
    query_ms = 1000 * (time.process_time() - middle) / len(test)
    return Outcomes(
        np.array([model.probabilities(each)[0] if each else 0.0 for each in found]),
        _wrong(model, [each and each.classes[0] for each in found], truth),
        _wrong(model, [each and each.first_stage_class for each in found], truth),
        model,
        middle - start,
        query_ms,
    )


def matching_alone(model: Model, trial: Trial) -> np.ndarray:
    """Which are wrong when every example is matched, and only the scores have a vote."""
    every = replace(model.parameters.search_options, shortlist=None)
    found = _neighbourhoods(model, trial[2], every, as_jobs(-1))
    return _wrong(model, [each and each.matching_class for each in found], trial[3])


def _neighbourhoods(
    model: Model, images: list, options: SearchOptions, n_jobs: int
) -> list[Neighbourhood | None]:
    named = [(image, "") for image in images]
    blocks = (named[k : k + _BLOCK] for k in range(0, len(named), _BLOCK))
    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        parts = pool.map(lambda block: model.classify(block, options), blocks)
        results = [result for part in parts for result in part]
    return [each.neighbourhood if isinstance(each, Prediction) else None for each in results]


def _wrong(model: Model, codes: list[int | None], truth: np.ndarray) -> np.ndarray:
    guesses = zip(codes, truth, strict=True)
    return np.array([code is None or model.classes[code] != label for code, label in guesses])
