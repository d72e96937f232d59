"""The training samples, and the search among them for a query's nearest neighbours."""

import numpy as np

from vision_gm.classification.glyphs import Glyphs, describe, sketches
from vision_gm.classification.scores import score_pairs
from vision_gm.classification.settings import Options

_REMEMBERED = 200_000  # scores between training samples


class Library:
    def __init__(self, inks: list[np.ndarray], options: Options) -> None:
        self.inks, self.options = inks, options
        self.glyphs = describe(inks, options)
        self.sketches = sketches(self.glyphs)
        self._known: dict[int, float] = {}

    def __setstate__(self, state: dict) -> None:
        """Joblib maps large arrays read-only, and the kernels take writable ones."""
        self.__dict__ = state | {"glyphs": Glyphs(*map(np.array, state["glyphs"]))}

    def candidates(self, queries: Glyphs, count: int | None) -> np.ndarray:
        """For each query, the `count` samples whose unwarped sketches are most like its own."""
        if count is None or count >= len(self.inks):
            return np.tile(np.arange(len(self.inks)), (len(queries.keys), 1))
        # A query at a time, so that rounding does not depend on what it is batched with.
        best = (np.argpartition(-(self.sketches @ s), count)[:count] for s in sketches(queries))
        return np.sort(list(best))

    def nearest(
        self, queries: Glyphs, k: int, shortlist: int | None, n_jobs: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores and indices of each query's `k` nearest samples, nearest first."""
        found = self.candidates(queries, shortlist and max(shortlist, k))
        pairs = np.column_stack([np.arange(len(found)).repeat(found.shape[1]), found.ravel()])
        scores = score_pairs(queries, self.glyphs, pairs, self.options, n_jobs).reshape(found.shape)
        order = np.argsort(scores, axis=1, kind="stable")[:, :k]
        return np.take_along_axis(scores, order, 1), np.take_along_axis(found, order, 1)

    def between(self, first: np.ndarray, second: np.ndarray, n_jobs: int) -> np.ndarray:
        """The scores between samples. Queries share neighbours, so recent ones are remembered."""
        size = len(self.inks)
        codes = np.minimum(first, second) * size + np.maximum(first, second)
        wanted, inverse = np.unique(codes, return_inverse=True)
        scores = np.array([self._known.get(code, np.nan) for code in wanted.tolist()])
        new = np.isnan(scores)
        pairs = np.column_stack(np.divmod(wanted[new], size))
        scores[new] = score_pairs(self.glyphs, self.glyphs, pairs, self.options, n_jobs)
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        self._known.update(zip(wanted[new].tolist(), scores[new].tolist(), strict=True))
        return scores[inverse]
