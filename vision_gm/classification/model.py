"""A fitted classifier, as the estimator and the commands share it: fitting, saving and loading."""

import zlib
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_number, as_positive
from vision_gm.classification.neighbours.calibration import Calibration, calibrate
from vision_gm.classification.neighbours.first_stage import FirstStage
from vision_gm.classification.neighbours.packed import LAYOUT, Block, PackedCharacters
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch
from vision_gm.classification.neighbours.settings import SearchOptions
from vision_gm.classification.scoring.settings import Options
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.saved.classifiers import StoredClassifier, read_classifier, write_classifier
from vision_gm.threads import as_jobs


class Parameters(NamedTuple):
    options: Options
    search_options: SearchOptions
    n_jobs: int | None = -1

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Parameters":
        """From the estimator's keywords, of which any may be left out."""
        rest = dict(given)
        search_options = SearchOptions(
            **{f.name: rest.pop(f.name) for f in fields(SearchOptions) if f.name in rest}
        )
        as_jobs(n_jobs := rest.pop("n_jobs", -1))
        return cls(Options(**rest), search_options, n_jobs)

    def keywords(self) -> dict[str, Any]:
        return asdict(self.options) | asdict(self.search_options) | {"n_jobs": self.n_jobs}


@dataclass(frozen=True, eq=False)
class Model:
    parameters: Parameters
    classes: np.ndarray
    search: NeighbourSearch
    calibration: Calibration

    @classmethod
    def fit(cls, characters: PackedCharacters, labels: Any, parameters: Parameters) -> "Model":
        classes, codes = np.unique(labels, return_inverse=True)
        search = NeighbourSearch.of(characters, codes, parameters.options)
        calibration = calibrate(search, parameters.search_options, as_jobs(parameters.n_jobs))
        return cls(parameters, classes, search, calibration)

    def chances(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Of `neighbourhood.classes`. A plain vote gives its shares."""
        if neighbourhood.among is not None:
            return self.calibration.chances(neighbourhood)
        spare = len(neighbourhood.classes) - len(neighbourhood.merits)
        return np.pad(neighbourhood.merits / neighbourhood.merits.sum(), (0, spare))

    def stored(self) -> StoredClassifier:
        search, stage = self.search, self.search.stage
        derived = {"centre": stage.centre, "axes": stage.axes, "points": stage.points}
        facts = {"layout": LAYOUT, "calibration": self.calibration._asdict()}
        blocks = [block._asdict() for block in search.examples.blocks]
        keywords = self.parameters.keywords()
        return StoredClassifier(keywords, self.classes, search.codes, blocks, facts, derived)

    def save(self, path: PathLike) -> None:
        write_classifier(path, self.stored())

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        stored = read_classifier(path)
        try:
            return cls.from_stored(stored)
        except (ValueError, TypeError, LookupError, zlib.error) as error:
            raise InputError(f"{path} is a damaged classifier: {error}") from error

    @classmethod
    def from_stored(cls, stored: StoredClassifier) -> "Model":
        parameters, codes = Parameters.of(stored.parameters), stored.codes
        if stored.facts.get("layout") != LAYOUT:
            return cls.fit(
                PackedCharacters.of(stored.inks(), parameters.options),
                stored.classes[codes],
                parameters,
            )
        characters = PackedCharacters([Block(**block) for block in stored.blocks])
        for block in characters.blocks:
            block.require_sound(parameters.options)
        stage = FirstStage.restored(characters, codes, **stored.derived)
        sharpness, others, strange = Calibration(**stored.facts["calibration"])
        calibration = Calibration(
            as_positive(sharpness, "sharpness"),
            as_number(others, "others"),
            strange and as_positive(strange, "strange_score"),
        )
        search = NeighbourSearch(characters, codes, parameters.options, stage)
        return cls(parameters, stored.classes, search, calibration)
