"""Choose one reading of each training image, and keep those with their labels and names.

The estimator and the commands make `Examples` from the readings of their images, and then fit a
`Model` to them, or run an experiment on them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vision_gm.classification.image_readings import NamedImage, Readings, read_all_or_raise
from vision_gm.classification.neighbours.reading_choice import choose_example_readings
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.classification.parameters import Parameters, ScoreOptions
from vision_gm.contours.characters.ink import UNKNOWN_MATERIAL, Material
from vision_gm.io.images.image_reader import is_path
from vision_gm.threads import as_jobs


class Examples(NamedTuple):
    """Packed characters, with a label and a name for each, and the material they were read as."""

    characters: PackedCharacters
    labels: np.ndarray
    names: Sequence[str]  # where each came from, such as its file; "" if that is unknown
    material: Material = UNKNOWN_MATERIAL

    @classmethod
    def from_images(
        cls,
        images: list[NamedImage],
        labels: Any,
        parameters: Parameters,
        material: Material | None = None,
    ) -> "Examples":
        """Find the ink of training images, which must all be usable, and keep it with their labels.

        An example is named only if it is a file. The `material` is learnt from the images, unless
        it is given.
        """
        options, n_jobs = parameters.options, as_jobs(parameters.n_jobs)
        readings = read_all_or_raise(images, options, n_jobs, material)
        names = [name if is_path(image) else "" for image, name in images]
        return cls.from_readings(readings, labels, names, options, n_jobs)

    @classmethod
    def from_readings(
        cls,
        readings: Readings,
        labels: Any,
        names: Sequence[str],
        options: ScoreOptions,
        n_jobs: int,
        *,
        trust_labels: bool = True,
    ) -> "Examples":
        """Keep, of the guesses at each usable image's ink, the one that best fits its class.

        Without `trust_labels`, the labels play no part in the choice, so the images remain fair
        tests. `labels` and `names` have an entry for every image, usable or not. The guesses that
        are not chosen are dropped from `readings` in place.
        """
        usable = readings.image_indices[readings.likeliest_indices()]
        usable_labels = np.asarray(labels)[usable]
        codes = np.unique(usable_labels, return_inverse=True)[1] if trust_labels else None
        readings.characters.keep_only(choose_example_readings(readings, codes, options, n_jobs))
        usable_names = [names[index] for index in usable]
        return cls(readings.characters, usable_labels, usable_names, readings.material)

    def subset(self, indices: np.ndarray) -> "Examples":
        """Return a copy with only the examples at these ascending indices."""
        names = [self.names[index] for index in indices]
        return Examples(self.characters.subset(indices), self.labels[indices], names, self.material)
