"""Fit, apply, extend, save and load the classifier.

`Model` is the fitted classifier that the scikit-learn estimator and the commands share. It takes
readings from image_readings.py, and puts the parts in neighbours/ together.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_count
from vision_gm.classification.examples import Examples
from vision_gm.classification.image_readings import ExampleTraits, NamedImage, Readings
from vision_gm.classification.neighbours.calibration import VoteCalibration
from vision_gm.classification.neighbours.first_stage import STAGE_LAYOUT, FirstStage, Ranking
from vision_gm.classification.neighbours.reading_choice import (
    choose_query_reading,
)
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch
from vision_gm.classification.neighbours.several_characters import (
    PAIR_ADVICE,
    TEXT_ADVICE,
    holds_two_characters,
    looks_like_text,
)
from vision_gm.classification.neighbours.size_and_place import FramingModel
from vision_gm.classification.neighbours.trials import calibrate, choose_trial_examples, run_trials
from vision_gm.classification.packed_characters import LAYOUT, Block, PackedCharacters
from vision_gm.classification.parameters import Parameters, SearchOptions
from vision_gm.contours.characters.blank_cells import BlankReason, blank_error
from vision_gm.contours.characters.ink import UNKNOWN_MATERIAL, Material, ScaledReading
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import PathLike
from vision_gm.io.saved.classifiers import (
    StoredClassifier,
    inflate_grey,
    read_classifier,
    write_classifier,
)
from vision_gm.threads import as_jobs

_QUICKLY_FITTED = 1000  # With more examples, fitting again on loading is slow enough for a warning.
# Once the examples have grown by this factor, the whole model is fitted again.
_REFIT_GROWTH = 1.25


class Prediction(NamedTuple):
    """The result for one image that was taken for a character."""

    neighbourhood: Neighbourhood
    readings: PackedCharacters  # the readings of all the images that were classified together
    reading: int  # the index in `readings` of this image's chosen reading
    advice: str  # what to do if the image seems to hold several characters; otherwise empty
    may_be_blank: bool


# Release 0.2 pickled this class by its module and name, so both must stay. See pickles.py.
@dataclass(frozen=True, eq=False)
class Model:
    """A fitted classifier. It is immutable, so the methods that change it return a new one."""

    parameters: Parameters
    classes: np.ndarray  # the sorted labels that have examples, which the class codes index
    search: NeighbourSearch
    calibration: VoteCalibration
    fitted_on: int  # the number of examples at the last whole fit
    unseen: tuple = ()  # the labels that were declared, and have no example yet
    names: Sequence[str] = ()  # where each example came from; "" if that is unknown
    material: Material = UNKNOWN_MATERIAL  # what the examples' images had in common
    # The name of each column, or "", if the examples were given as flat rows of pixels.
    pixel_columns: tuple[str, ...] = ()

    @classmethod
    def fit(cls, examples: Examples, parameters: Parameters) -> "Model":
        """Fit a nearest-neighbour classifier to labelled characters.

        This fits the first stage, which shortlists examples by a quick embedding, and then
        calibrates the vote on held-out examples. A plain majority vote needs no calibration.
        """
        characters = examples.characters
        options, search_options = parameters.options, parameters.search_options
        classes, codes = np.unique(examples.labels, return_inverse=True)
        held_out = choose_trial_examples(codes, options)
        search = NeighbourSearch.fit(characters, codes, options, held_out)
        trials = []
        if search_options.weights == "kriging":
            framing_model = FramingModel.fit(characters, codes)
            n_jobs = as_jobs(parameters.n_jobs)
            trials = run_trials(search, held_out, framing_model, search_options, n_jobs)
        return cls(
            parameters,
            classes,
            search,
            calibrate(search, trials),
            fitted_on=len(codes),
            names=examples.names,
            material=examples.material,
        )

    @cached_property
    def traits(self) -> ExampleTraits:
        """Statistics of the training images, such as how tightly cropped and how noisy they are."""
        return ExampleTraits.measure(self.search.examples)

    @cached_property
    def framing_model(self) -> FramingModel | None:
        """The distribution of the size and place of each class's ink within its image.

        It is fitted on first use, and is None if the examples' bounding boxes were not stored.
        """
        return FramingModel.fit(self.search.examples, self.search.codes)

    @property
    def all_classes(self) -> np.ndarray:
        """The sorted labels, including those that were declared but have no example yet."""
        return np.union1d(self.classes, self.unseen) if self.unseen else self.classes

    def example_name(self, index: int) -> str:
        """Return where an example came from, or else its position, as in "example 12"."""
        return self.names[index] or f"example {index}"

    def read(self, images: Sequence[NamedImage]) -> Readings:
        """Return the guesses at each query image's ink, read as the examples' images were."""
        return Readings.from_images(images, self.search.options, self.material)

    def find_own_examples(self, readings: Readings) -> set[int]:
        """Return the indices of the images that have a guess at their ink equal to an example."""
        if not len(readings.characters):
            return set()
        is_known = np.isin(readings.characters.gather("keys"), self.search.examples.gather("keys"))
        return set(readings.image_indices[is_known].tolist())

    def choose_readings(self, readings: Readings) -> tuple[dict[int, bool], list[Ranking]]:
        """Choose the guess at each usable image's ink that best matches the examples.

        Returns whether each image may be blank, by the index of its chosen reading, and the first
        stage's result for every reading.
        """
        rankings = self.search.rank(readings.characters, np.arange(len(readings.characters)))
        choices = (
            choose_query_reading(
                readings, indices, rankings, self.search, self.calibration.usual, self.traits
            )
            for indices in readings.indices_by_image()
        )
        return dict(choices), rankings

    def classify(
        self,
        images: Sequence[NamedImage],
        search_options: SearchOptions,
        n_jobs: int = 1,
        *,
        assume_written: bool = False,
    ) -> list[Prediction | InputError]:
        """Return for each image its prediction, or the error that says it is blank or unreadable.

        With `assume_written`, only paper that is plainly bare or plainly ruled counts as blank. An
        image that merely may be blank is then classified, and flagged as such. The prediction for
        an image that seems to hold several characters carries advice.
        """
        readings = self.read(images)
        names = [name for _, name in images]
        return self.classify_readings(
            readings, names, search_options, n_jobs, assume_written=assume_written
        )

    def classify_readings(
        self,
        readings: Readings,
        names: Sequence[str],
        search_options: SearchOptions,
        n_jobs: int = 1,
        *,
        assume_written: bool = False,
    ) -> list[Prediction | InputError]:
        """Return for every image its prediction, or an error if it is blank or unreadable.

        `readings` holds the guesses at each image's ink, and the one that matches best is
        classified. `names` has a name for every image, usable or not. With `assume_written`, only
        paper that is plainly bare or plainly ruled counts as blank. An image that merely may be
        blank is then classified, and flagged as such. The prediction for an image that seems to
        hold two characters, or a text, carries advice.
        """
        results: dict[int, Prediction | InputError] = dict(readings.errors)
        usual = self.calibration.usual
        chosen, rankings = self.choose_readings(readings)
        for indices, (best, may_be_blank) in zip(
            readings.indices_by_image(), list(chosen.items()), strict=True
        ):
            weakest_reason = BlankReason(readings.blank_reasons[indices].min())
            if may_be_blank and (weakest_reason == BlankReason.RULED or not assume_written):
                image = readings.image_indices[best]
                results[image] = blank_error(names[image], weakest_reason)
                del chosen[best]
        if chosen:
            queries = readings.characters
            found = self.find_neighbourhoods(
                queries, search_options, n_jobs, np.array(list(chosen)), rankings
            )
            is_text = looks_like_text(queries, self.traits)
            for (k, may_be_blank), neighbourhood in zip(chosen.items(), found, strict=True):
                if is_text[k]:
                    advice = TEXT_ADVICE
                elif holds_two_characters(
                    queries, k, neighbourhood, rankings[k], self.search, usual, self.traits
                ):
                    advice = PAIR_ADVICE
                else:
                    advice = ""
                neighbourhood = neighbourhood._replace(is_character=not (may_be_blank or advice))
                prediction = Prediction(neighbourhood, queries, k, advice, may_be_blank)
                results[readings.image_indices[k]] = prediction
        return [results[image] for image in range(len(names))]

    def find_neighbourhoods(
        self,
        queries: PackedCharacters,
        search_options: SearchOptions,
        n_jobs: int,
        indices: np.ndarray,
        rankings: list[Ranking] | None = None,
    ) -> Iterator[Neighbourhood]:
        """Yield the neighbours and the ranked classes of each query at `indices`.

        Unless the vote is a plain majority, the classes are ranked by three cues: the graph
        matching, a regression on the query's embedding, and the character's size and place in its
        image. `rankings` may give the first stage's result for each query, by its index.
        """
        boxes, shapes = queries.gather("boxes"), queries.gather("image_shapes")
        neighbourhoods = self.search.find(
            queries, search_options, n_jobs, indices, self.calibration.shortcut, rankings
        )
        for k, neighbourhood in zip(indices, neighbourhoods, strict=True):
            if search_options.weights != "kriging":
                yield neighbourhood
                continue
            framing: np.ndarray | float = 0.0
            if self.calibration.framing and self.framing_model:
                classes = neighbourhood.matched_classes
                framing = self.framing_model.log_likelihoods(boxes[k], shapes[k], classes)
            yield self.calibration.combine_cues(neighbourhood, framing)

    def probabilities(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Return the calibrated probability of each class in `neighbourhood.classes`."""
        return self.calibration.probabilities(neighbourhood)

    def with_more_examples(self, more: Examples, parameters: Parameters) -> "Model":
        """Return a model that also has these labelled examples, which may be of new classes.

        If the `parameters` are unchanged and the examples have grown by at most a quarter since the
        last full fit, only the regression from embeddings to classes is fitted again. Otherwise
        everything is. `InputError` is raised if text and numeric labels would be mixed.
        """
        labels = more.labels
        if _is_text(labels) != _is_text(self.classes):
            raise InputError(
                f"the new labels, such as {labels[0].item()!r}, are not of the same kind as the "
                f"classes, such as {self.classes[0].item()!r}; both must be text, or both numbers"
            )
        characters = PackedCharacters([*self.search.examples.blocks, *more.characters.blocks])
        labels = np.r_[self.classes[self.search.codes], labels]
        names = [*self.names, *more.names]
        same_options = parameters._replace(n_jobs=None) == self.parameters._replace(n_jobs=None)
        if same_options and len(characters) <= _REFIT_GROWTH * self.fitted_on:
            classes, codes = np.unique(labels, return_inverse=True)
            stage = self.search.stage.with_more_examples(characters, codes)
            search = NeighbourSearch(characters, codes, parameters.options, stage)
            larger = replace(
                self, parameters=parameters, classes=classes, search=search, names=names
            )
        else:
            larger = self.fit(Examples(characters, labels, names, self.material), parameters)
        larger = replace(larger, pixel_columns=self.pixel_columns)
        return larger.with_declared_classes(np.array(self.unseen))

    def with_declared_classes(self, labels: np.ndarray) -> "Model":
        """Return a model whose `all_classes` include these labels, even if they have no example."""
        if _is_text(self.classes):
            labels = labels.astype(str)
        unseen = {*self.unseen, *labels.tolist()}.difference(self.classes.tolist())
        return replace(self, unseen=tuple(sorted(unseen)))

    def restrict_to(self, only: Any) -> "Model":
        """Return a copy of the model that predicts only the given label or labels.

        None means no restriction. `InputError` is raised if a label is unknown, or if none of the
        labels has an example.
        """
        if only is None:
            return self
        is_list = isinstance(only, Iterable) and not isinstance(only, str)
        labels = list(only) if is_list else [only]
        known = self.all_classes.astype(str).tolist()
        names = {_class_name(label, known) for label in labels}
        allowed = np.isin(self.classes.astype(str), list(names))
        unknown = names.difference(known)
        if unknown or not allowed.any():
            fault = (
                f"not {listing(sorted(unknown))}"
                if unknown
                else "but none that it names has examples"
            )
            raise InputError(f"only must name some of the classes ({listing(known)}), {fault}")
        restricted = copy(self)  # Unlike `replace`, this keeps the cached properties.
        object.__setattr__(restricted, "search", replace(self.search, allowed=allowed))
        return restricted

    def to_stored(self) -> StoredClassifier:
        """Return the model as plain arrays and dictionaries, for a saved file or a pickle."""
        facts = {
            "layout": LAYOUT,
            "stage_layout": STAGE_LAYOUT,
            "fitted_on": self.fitted_on,
            "calibration": self.calibration._asdict(),
            "unseen": list(self.unseen),
            "names": list(self.names),
            "material": self.material._asdict(),
            "pixel_columns": list(self.pixel_columns),
        }
        blocks = [block._asdict() for block in self.search.examples.blocks]
        keywords = self.parameters.keywords()
        derived = self.search.stage.to_arrays()
        return StoredClassifier(keywords, self.classes, self.search.codes, blocks, facts, derived)

    def save(self, path: PathLike) -> None:
        """Write the model as a versioned archive, with no pickle."""
        write_classifier(path, self.to_stored())

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        """Read a classifier that any release has saved, and raise `InputError` if it is damaged.

        One whose stored outlines or first stage are out of date is fitted again, with a warning if
        it is large.
        """
        stored = read_classifier(path)
        if len(stored.codes) > _QUICKLY_FITTED and not _has_current_layouts(stored):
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
        """Rebuild and validate a stored model. What another release derived differently is redone.

        If the outlines are in an older format, the examples are traced and packed again from their
        inks. If either they or the first stage are in an older format, the model is fitted again.
        """
        stored = stored.with_grey_scans()
        parameters = Parameters.of(stored.parameters)
        codes = stored.codes
        unseen = np.array(stored.facts.get("unseen", ())).ravel()
        # Up to version 5, files have neither names nor a material, and no columns.
        names = list(map(str, stored.facts.get("names", [""] * len(codes))))
        material = Material(**stored.facts.get("material", {}))
        if len(names) != len(codes) or not set(material) <= {True, False, None}:
            raise ValueError("its names or its material do not fit its samples")
        pixel_columns = tuple(map(str, stored.facts.get("pixel_columns", ())))
        if stored.facts.get("layout") == LAYOUT:
            examples = PackedCharacters([Block(**block) for block in stored.blocks])
            for block in examples.blocks:
                block.require_consistent(parameters.options)
        else:
            examples = PackedCharacters.pack(_stored_readings(stored), parameters.options)
        if _has_current_layouts(stored):
            stage = FirstStage.from_arrays(codes, stored.derived)
            fitted_on = as_count(stored.facts["fitted_on"], "fitted_on")
            calibration = VoteCalibration.from_header(stored.facts["calibration"])
            search = NeighbourSearch(examples, codes, parameters.options, stage)
            model = cls(parameters, stored.classes, search, calibration, fitted_on)
        else:
            model = cls.fit(Examples(examples, stored.classes[codes], names), parameters)
        model = replace(model, names=names, material=material, pixel_columns=pixel_columns)
        return model.with_declared_classes(unseen)


def _is_text(labels: np.ndarray) -> bool:
    """Return whether an array of labels holds strings, and not numbers."""
    return labels.dtype.kind == "U"


def _has_current_layouts(stored: StoredClassifier) -> bool:
    """Return whether the stored outlines and first stage have this release's format versions."""
    return (stored.facts.get("layout"), stored.facts.get("stage_layout")) == (LAYOUT, STAGE_LAYOUT)


def _class_name(label: Any, known: list[str]) -> str:
    """Return a label as text, with ".0" added or removed if only then it is a `known` class."""
    text = str(label)
    for spelling in (text, text.removesuffix(".0"), f"{text}.0"):
        if spelling in known:
            return spelling
    return text


def _stored_readings(stored: StoredClassifier) -> Iterator[ScaledReading]:
    """Yield each saved example's ink image, with its bounding box and grey scan if it has them."""
    pixels = stored.inks()
    for block in stored.blocks:
        for k in range(len(block["shapes"])):
            start, end = block["grey_starts"][k : k + 2]
            reading = ScaledReading.from_pixels(next(pixels))._replace(
                grey=inflate_grey(block["greys"][start:end])
            )
            if "boxes" in block:
                height, width = block["image_shapes"][k]
                reading = reading._replace(
                    box=block["boxes"][k], image_shape=(height, width), noise=block["noises"][k]
                )
            yield reading
