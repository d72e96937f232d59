"""Find the nearest characters in an unlabelled pile, with a bounded amount of work for each.

The first stage's embedding, fitted without labels, picks a few neighbours of a character. Only
those are matched with it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vision_gm.classification.embedding.kernel_network import normalise_rows, sum_by_group
from vision_gm.classification.image_readings import ExampleTraits, Readings
from vision_gm.classification.neighbours.first_stage import Views
from vision_gm.classification.neighbours.reading_choice import prior_costs
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.scores import match_and_score
from vision_gm.threads import single_threaded, threaded_map

# In a larger pile, a character is compared only with about so many points, in the nearest cells.
_MAX_COMPARED_POINTS = 20_000
_POINTS_PER_CELL = 1000
_SHORTLIST = 120  # the characters that a query is matched with, unless more are wanted
_ROWS_PER_PRODUCT = 256
_PAIRS_PER_TASK = 256


@dataclass(frozen=True, eq=False)
class Pile:
    """Unlabelled characters, with their embeddings."""

    characters: PackedCharacters
    options: ScoreOptions
    views: Views
    points: np.ndarray  # a unit vector for each character

    @classmethod
    def fit(cls, characters: PackedCharacters, options: ScoreOptions) -> "Pile":
        """Fit an embedding to the characters, from jittered copies alone, and embed them all."""
        with single_threaded():
            views = Views.fit(characters, pairs=np.empty((0, 2), int))
            points = views.embed(characters, np.arange(len(characters)))
        return cls(characters, options, views, points)

    def subset(self, indices: np.ndarray) -> "Pile":
        """Return a pile of the characters at these ascending indices, in the same embedding."""
        return replace(
            self, characters=self.characters.subset(indices), points=self.points[indices]
        )

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres of cells of similar points, and each point's cell. A small pile has one.

        The cells come from one round of spherical k-means.
        """
        is_large = len(self.points) > _MAX_COMPARED_POINTS
        n_cells = len(self.points) // _POINTS_PER_CELL if is_large else 1
        seeds = self.points[np.random.default_rng(0).permutation(len(self.points))[:n_cells]]
        cells = np.argmax(self.points @ seeds.T, axis=1)
        centres = normalise_rows(sum_by_group(cells, self.points, n_cells))
        return centres, np.argmax(self.points @ centres.T, axis=1)

    def nearest_points(self, points: np.ndarray, count: int) -> np.ndarray:
        """Return for each embedding the indices of the `count` nearest in the pile, in any order.

        The result has a row for each of the `points`, and fewer columns if the pile is smaller. In
        a very large pile the search is approximate.
        """
        count = min(count, len(self.points))
        centres, cells = self._cells
        sizes = np.bincount(cells, minlength=len(centres))
        home_cells = np.argmax(points @ centres.T, axis=1)
        nearest = np.empty((len(points), count), int)
        for home in np.unique(home_cells):
            by_distance = np.argsort(-(centres @ centres[home]))
            n_cells = np.searchsorted(sizes[by_distance].cumsum(), _MAX_COMPARED_POINTS) + 1
            candidates = np.flatnonzero(np.isin(cells, by_distance[:n_cells]))
            compared = self.points[candidates]
            rows = np.flatnonzero(home_cells == home)
            for batch in np.split(rows, range(_ROWS_PER_PRODUCT, len(rows), _ROWS_PER_PRODUCT)):
                order = np.argpartition(points[batch] @ compared.T, -count, axis=1)
                nearest[batch] = candidates[order[:, -count:]]
        return nearest

    def score(self, queries: PackedCharacters, pairs: np.ndarray, n_jobs: int) -> np.ndarray:
        """Match each row of (index in `queries`, index in the pile), and return the scores.

        Only the characters of a few pairs are unpacked at a time.
        """

        def score_batch(batch: np.ndarray) -> np.ndarray:
            """Return the scores of some rows of the pairs."""
            left, left_positions = np.unique(batch[:, 0], return_inverse=True)
            right, right_positions = np.unique(batch[:, 1], return_inverse=True)
            scores, _ = match_and_score(
                queries.glyphs(self.options, left),
                self.characters.glyphs(self.options, right),
                np.column_stack([left_positions, right_positions]),
                self.options,
            )
            return scores

        batches = np.split(pairs, range(_PAIRS_PER_TASK, len(pairs), _PAIRS_PER_TASK))
        with single_threaded():
            return np.concatenate(list(threaded_map(score_batch, batches, n_jobs)))

    def search(
        self, queries: Readings, count: int, n_jobs: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return for each usable query image the indices and scores of its `count` best matches.

        They are sorted with the best first. Each guess at an image's ink is matched with the
        characters whose embeddings are nearest, and the guess that matches best gives the result.
        """
        n_readings = len(queries.characters)
        with single_threaded():
            points = self.views.embed(queries.characters, np.arange(n_readings))
        candidates = self.nearest_points(points, max(_SHORTLIST, count))
        pairs = np.column_stack(
            [np.arange(n_readings).repeat(candidates.shape[1]), candidates.ravel()]
        )
        scores = self.score(queries.characters, pairs, n_jobs).reshape(candidates.shape)
        traits = ExampleTraits.measure(self.characters)
        results = []
        for indices in queries.indices_by_image():
            costs = np.log(scores[indices].min(axis=1) + 1e-9) + prior_costs(
                queries, indices, traits
            )
            reading = indices[np.argmin(costs)]
            best = np.argsort(scores[reading], kind="stable")[:count]
            results.append((candidates[reading, best], scores[reading, best]))
        return results
