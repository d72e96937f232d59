"""A fitted classifier, as the estimator and the commands share it: fitting, saving and loading."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_count
from vision_gm.classification.neighbours.calibration import Calibration, calibrate, trial_examples
from vision_gm.classification.neighbours.choice import choose_examples, choose_query
from vision_gm.classification.neighbours.crowding import PAIR_ADVICE, TEXT_ADVICE, is_pair
from vision_gm.classification.neighbours.first_stage import STAGE_LAYOUT, FirstStage
from vision_gm.classification.neighbours.framing import Frames
from vision_gm.classification.neighbours.material import Material
from vision_gm.classification.neighbours.packed import LAYOUT, Block, PackedCharacters
from vision_gm.classification.neighbours.reading import Named, Readings
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch
from vision_gm.classification.neighbours.settings import CALIBRATING, REGRESSING, SearchOptions
from vision_gm.classification.scoring.settings import Options
from vision_gm.contours.characters.blanks import BlankReason, blank_error
from vision_gm.contours.characters.ink import Ink
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import PathLike
from vision_gm.io.saved.classifiers import (
    StoredClassifier,
    inflate_grey,
    read_classifier,
    write_classifier,
)
from vision_gm.threads import as_jobs

_QUICKLY_FITTED = 1000  # examples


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


class Prediction(NamedTuple):
    neighbourhood: Neighbourhood
    readings: PackedCharacters
    reading: int  # the one of those that was chosen
    advice: str  # where it looks like more than one character
    may_be_blank: bool


def examples_of(
    readings: Readings, labels: Any, options: Options, n_jobs: int
) -> tuple[PackedCharacters, np.ndarray]:
    """The best reading of each usable image, and its label. The others are dropped."""
    usable = np.asarray(labels)[readings.owners[readings.likeliest()]]
    codes = np.unique(usable, return_inverse=True)[1]
    readings.characters.keep(choose_examples(readings, codes, options, n_jobs))
    return readings.characters, usable


@dataclass(frozen=True, eq=False)
class Model:
    parameters: Parameters
    classes: np.ndarray
    search: NeighbourSearch
    calibration: Calibration
    fitted_on: int  # examples at the last whole fit
    unseen: tuple = ()  # classes that were named, and may have no example yet

    @classmethod
    def fit(cls, characters: PackedCharacters, labels: Any, parameters: Parameters) -> "Model":
        classes, codes = np.unique(labels, return_inverse=True)
        tried = trial_examples(codes, parameters.options)
        search = NeighbourSearch.of(characters, codes, parameters.options, tried)
        frames = Frames.of(characters, codes, Material.of(characters).tight)
        calibration = calibrate(
            search, frames, parameters.search_options, as_jobs(parameters.n_jobs)
        )
        return cls(parameters, classes, search, calibration, len(codes))

    @classmethod
    def from_readings(cls, readings: Readings, labels: Any, parameters: Parameters) -> "Model":
        """`labels` has one for each image that was given, usable or not."""
        return cls.fit(
            *examples_of(readings, labels, parameters.options, as_jobs(parameters.n_jobs)),
            parameters,
        )

    def classify(
        self,
        images: Sequence[Named],
        search_options: SearchOptions,
        n_jobs: int = 1,
        trusting: bool = False,
    ) -> list[Prediction | InputError]:
        """For each image, what it was taken for, or why it is blank or cannot be read.

        If `trusting`, only paper that is plainly empty is blank.
        """
        readings, names = Readings.of(images, self.search.options), [name for _, name in images]
        return self.classify_readings(readings, names, search_options, n_jobs, trusting)

    def classify_readings(
        self,
        readings: Readings,
        names: Sequence[str],
        search_options: SearchOptions,
        n_jobs: int = 1,
        trusting: bool = False,
    ) -> list[Prediction | InputError]:
        results: dict[int, Prediction | InputError] = dict(readings.faults)
        chosen: dict[int, bool] = {}
        usual = self.calibration.usual
        for own in readings.by_image():
            best, may_be_blank = choose_query(readings, own, self.search, usual, self.material)
            place, reason = readings.owners[best], BlankReason(readings.blanks[own].min())
            if may_be_blank and (reason == BlankReason.RULED or not trusting):
                results[place] = blank_error(names[place], reason)
            else:
                chosen[best] = may_be_blank
        if chosen:
            queries = readings.characters
            found = self.find(queries, search_options, n_jobs, np.array(list(chosen)))
            is_text = queries.each("crossings") > self.material.most_crossings
            for (k, may_be_blank), nearest in zip(chosen.items(), found, strict=True):
                advice = TEXT_ADVICE if is_text[k] else ""
                if not advice and is_pair(queries, k, nearest, self.search, usual, self.material):
                    advice = PAIR_ADVICE
                nearest = nearest._replace(is_character=not (may_be_blank or advice))
                results[readings.owners[k]] = Prediction(nearest, queries, k, advice, may_be_blank)
        return [results[place] for place in range(len(names))]

    def find(
        self,
        queries: PackedCharacters,
        search_options: SearchOptions,
        n_jobs: int,
        chosen: np.ndarray,
    ) -> Iterator[Neighbourhood]:
        """The `chosen` queries' neighbours, and their classes once every cue has had its say."""
        boxes, shapes = queries.each("boxes"), queries.each("image_shapes")
        for k, found in zip(
            chosen, self.search.find(queries, search_options, n_jobs, chosen), strict=True
        ):
            framing: np.ndarray | float = 0.0
            if self.calibration.framing and self.frames:
                framing = self.frames.likelihoods(
                    boxes[k], shapes[k], found.classes[: len(found.merits)]
                )
            yield (
                self.calibration.decided(found, framing)
                if search_options.weights == "kriging"
                else found
            )

    def extended(
        self, more: PackedCharacters, labels: np.ndarray, parameters: Parameters
    ) -> "Model":
        """With further examples. For a few, only the regression is fitted again."""
        if (labels.dtype.kind == "U") != (self.classes.dtype.kind == "U"):
            raise InputError(
                f"the classes are such as {self.classes[0].item()!r}, and the new labels such as "
                f"{labels[0].item()!r}; both must be text, or both numbers"
            )
        every = PackedCharacters([*self.search.examples.blocks, *more.blocks])
        labels = np.r_[self.classes[self.search.codes], labels]
        is_alike = parameters._replace(n_jobs=None) == self.parameters._replace(n_jobs=None)
        if is_alike and len(every) <= REGRESSING.refit * self.fitted_on:
            classes, codes = np.unique(labels, return_inverse=True)
            stage = self.search.stage.extended(every, codes)
            search = NeighbourSearch(every, codes, parameters.options, stage)
            larger = Model(parameters, classes, search, self.calibration, self.fitted_on)
        else:
            larger = self.fit(every, labels, parameters)
        return larger.naming(np.array(self.unseen))

    def naming(self, classes: np.ndarray) -> "Model":
        """One that also knows these classes, though it may have no example of them."""
        if self.classes.dtype.kind == "U":
            classes = classes.astype(str)
        unseen = {*self.unseen, *classes.tolist()}.difference(self.classes.tolist())
        return replace(self, unseen=tuple(sorted(unseen)))

    @property
    def every_class(self) -> np.ndarray:
        return np.union1d(self.classes, self.unseen) if self.unseen else self.classes

    def restricted(self, only: Any) -> "Model":
        """One that gives only these classes."""
        if only is None:
            return self
        listed = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
        known = self.every_class.astype(str).tolist()
        names = {_as_known(label, known) for label in listed}
        allowed = np.isin(self.classes.astype(str), list(names))
        if (unknown := names.difference(known)) or not allowed.any():
            fault = f"not {listing(sorted(unknown))}" if unknown else "and names none with examples"
            raise InputError(f"only must name some of the classes ({listing(known)}), {fault}")
        narrower = copy(self)  # which keeps what has been derived
        object.__setattr__(narrower, "search", replace(self.search, allowed=allowed))
        return narrower

    @cached_property
    def frames(self) -> Frames | None:
        return Frames.of(self.search.examples, self.search.codes, self.material.tight)

    @cached_property
    def material(self) -> Material:
        return Material.of(self.search.examples)

    def chances(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Return the probabilities of `neighbourhood.classes`. A plain vote gives its shares.

        They are nearly even for an image that is no character, or is like none of the examples.
        """
        if neighbourhood.among is not None:
            chances = self.calibration.chances(neighbourhood)
            strangeness = neighbourhood.scores[0] / (self.calibration.strange_score or np.inf)
            trust = np.interp(strangeness, CALIBRATING.strangeness, (1, CALIBRATING.least_trust))
        else:
            spare = len(neighbourhood.classes) - len(neighbourhood.merits)
            chances, trust = (
                np.pad(neighbourhood.merits / neighbourhood.merits.sum(), (0, spare)),
                1,
            )
        trust = trust if neighbourhood.is_character else CALIBRATING.least_trust
        return trust * chances + (1 - trust) / len(chances)

    def stored(self) -> StoredClassifier:
        search, derived = self.search, self.search.stage.stored()
        facts = {
            "layout": LAYOUT,
            "stage_layout": STAGE_LAYOUT,
            "fitted_on": self.fitted_on,
            "calibration": self.calibration._asdict(),
            "unseen": list(self.unseen),
        }
        blocks = [block._asdict() for block in search.examples.blocks]
        keywords = self.parameters.keywords()
        return StoredClassifier(keywords, self.classes, search.codes, blocks, facts, derived)

    def save(self, path: PathLike) -> None:
        write_classifier(path, self.stored())

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        stored = read_classifier(path)
        if len(stored.codes) > _QUICKLY_FITTED and not _is_current(stored):
            notify(
                f"{path} is from another release, so it is fitted again each time that it is "
                "loaded; to end that, load it with GraphMatchingClassifier and save it"
            )
        try:
            return cls.from_stored(stored)
        except (ValueError, TypeError, LookupError, zlib.error) as error:
            raise InputError(f"{path} is a damaged classifier: {error}") from error

    @classmethod
    def from_stored(cls, stored: StoredClassifier) -> "Model":
        stored = stored.with_grey_scans()
        parameters, codes = Parameters.of(stored.parameters), stored.codes
        unseen = np.array(stored.facts.get("unseen", ())).ravel()
        if stored.facts.get("layout") != LAYOUT:
            examples = PackedCharacters.of(_inks(stored), parameters.options)
            return cls.fit(examples, stored.classes[codes], parameters).naming(unseen)
        characters = PackedCharacters([Block(**block) for block in stored.blocks])
        for block in characters.blocks:
            block.require_sound(parameters.options)
        if not _is_current(stored):
            return cls.fit(characters, stored.classes[codes], parameters).naming(unseen)
        stage = FirstStage.restored(codes, stored.derived)
        fitted_on = as_count(stored.facts["fitted_on"], "fitted_on")
        calibration = Calibration.restored(stored.facts["calibration"])
        search = NeighbourSearch(characters, codes, parameters.options, stage)
        return cls(parameters, stored.classes, search, calibration, fitted_on).naming(unseen)


def _is_current(stored: StoredClassifier) -> bool:
    return (stored.facts.get("layout"), stored.facts.get("stage_layout")) == (LAYOUT, STAGE_LAYOUT)


def _as_known(label: Any, known: list[str]) -> str:
    """As text. Where that is no class, a whole number is also tried with and without its ".0"."""
    text = str(label)
    spellings = text, text.removesuffix(".0"), f"{text}.0"
    return next((spelling for spelling in spellings if spelling in known), text)


def _inks(stored: StoredClassifier) -> Iterator[Ink]:
    """With their frames and grey scans, where those were stored."""
    pixels = stored.inks()
    for block in stored.blocks:
        for k in range(len(block["shapes"])):
            low, high = block["grey_starts"][k : k + 2]
            ink = Ink.stored(next(pixels))._replace(grey=inflate_grey(block["greys"][low:high]))
            if "boxes" in block:
                height, width = block["image_shapes"][k]
                ink = ink._replace(
                    box=block["boxes"][k], image_shape=(height, width), noise=block["noises"][k]
                )
            yield ink
