"""One trial, from its images as they are to what became of each test image."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pipelines.benchmarks.characters.sets import Trial
from vision_gm.classification.model import Model, Parameters, Prediction
from vision_gm.classification.neighbours.reading import read_characters
from vision_gm.threads import as_jobs, single_threaded


class Outcomes(NamedTuple):
    """An image that was taken for blank counts as wrong, with no confidence."""

    blank: np.ndarray
    confidence: np.ndarray
    wrong: np.ndarray
    matching_wrong: np.ndarray  # by the matching's vote, without the regression and the framing
    first_stage_wrong: np.ndarray
    fit_seconds: float  # of processor time
    query_ms: float


def _outcome(model: Model, result: object, truth: object) -> list:
    if not isinstance(result, Prediction):
        return [1, 0, 1, 1, 1]
    found = result.neighbourhood
    guesses = model.classes[[found.classes[0], found.voted, found.first_choice]]
    return [0, model.chances(found)[0], *(guesses != truth)]


def outcomes(trial: Trial, **keywords: object) -> Outcomes:
    train, labels, test, truth = trial
    parameters, start = Parameters.of(keywords), time.process_time()
    n_jobs = as_jobs(parameters.n_jobs)
    readings = read_characters([(image, "") for image in train], parameters.options, n_jobs)
    model, middle = Model.from_readings(readings, labels, parameters), time.process_time()
    blocks = ([(image, "") for image in test[k : k + 16]] for k in range(0, len(test), 16))
    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        parts = pool.map(lambda block: model.classify(block, parameters.search_options), blocks)
        results = [result for part in parts for result in part]
    query_ms = 1000 * (time.process_time() - middle) / len(test)
    rows = [_outcome(model, result, label) for result, label in zip(results, truth, strict=True)]
    return Outcomes(*np.array(rows, float).T, middle - start, query_ms)
