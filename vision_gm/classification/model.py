"""A fitted classifier, as the estimator and the commands share it: fitting, saving and loading."""

import zlib
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_number, as_positive
from vision_gm.classification.calibration import Calibration, calibrate
from vision_gm.classification.first_stage import FirstStage
from vision_gm.classification.library import Finding, Library
from vision_gm.classification.settings import Options, Policy
from vision_gm.classification.shelf import LAYOUT, Box, Shelf, require_sound
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.saved.classifiers import StoredClassifier, read_classifier, write_classifier
from vision_gm.threads import as_jobs


class Parameters(NamedTuple):
    options: Options
    policy: Policy
    n_jobs: int | None = -1

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Parameters":
        """From the estimator's keywords, of which any may be left out."""
        rest = dict(given)
        policy = Policy(**{f.name: rest.pop(f.name) for f in fields(Policy) if f.name in rest})
        as_jobs(n_jobs := rest.pop("n_jobs", -1))
        return cls(Options(**rest), policy, n_jobs)

    def keywords(self) -> dict[str, Any]:
        return asdict(self.options) | asdict(self.policy) | {"n_jobs": self.n_jobs}


@dataclass(frozen=True, eq=False)
class Model:
    parameters: Parameters
    classes: np.ndarray
    library: Library
    calibration: Calibration

    @classmethod
    def fit(cls, shelf: Shelf, labels: Any, parameters: Parameters) -> "Model":
        classes, codes = np.unique(labels, return_inverse=True)
        library = Library.of(shelf, codes, parameters.options)
        calibration = calibrate(library, parameters.policy, as_jobs(parameters.n_jobs))
        return cls(parameters, classes, library, calibration)

    def chances(self, finding: Finding) -> np.ndarray:
        """Of `finding.classes`. A plain vote gives its shares."""
        if finding.among is not None:
            return self.calibration.chances(finding)
        spare = len(finding.classes) - len(finding.merits)
        return np.pad(finding.merits / finding.merits.sum(), (0, spare))

    def save(self, path: PathLike) -> None:
        library, stage = self.library, self.library.stage
        derived = {"centre": stage.centre, "axes": stage.axes, "points": stage.points}
        facts = {"layout": LAYOUT, "calibration": self.calibration._asdict()}
        boxes = [box._asdict() for box in library.shelf.boxes]
        stored = self.parameters.keywords(), self.classes, library.codes, boxes, facts, derived
        write_classifier(path, StoredClassifier(*stored))

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        stored = read_classifier(path)
        try:
            return cls._from_stored(stored)
        except (ValueError, TypeError, LookupError, zlib.error) as error:
            raise InputError(f"{path} is a damaged classifier: {error}") from error

    @classmethod
    def _from_stored(cls, stored: StoredClassifier) -> "Model":
        parameters, codes = Parameters.of(stored.parameters), stored.codes
        if stored.facts.get("layout") != LAYOUT:
            return cls.fit(
                Shelf.of(stored.inks(), parameters.options), stored.classes[codes], parameters
            )
        shelf = Shelf([Box(**box) for box in stored.boxes])
        require_sound(shelf, parameters.options)
        stage = FirstStage.restored(shelf, codes, **stored.derived)
        sharpness, others, strange = Calibration(**stored.facts["calibration"])
        calibration = Calibration(
            as_positive(sharpness, "sharpness"),
            as_number(others, "others"),
            strange and as_positive(strange, "strange_score"),
        )
        library = Library(shelf, codes, parameters.options, stage)
        return cls(parameters, stored.classes, library, calibration)
