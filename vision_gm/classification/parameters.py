"""Define and validate the options that a user may set on the score and on the classifier.

The estimator, `pairwise_scores` and the commands build these from their keywords. The field names
are the public keywords, and are written to saved classifiers.
"""

from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

from vision_gm.checks import as_choice, as_count, as_number, as_positive
from vision_gm.contours.characters.polarity import INKS
from vision_gm.errors import InputError
from vision_gm.graphs.graph import CHARACTER_LINK_RADIUS, CHARACTER_NODE_COUNT
from vision_gm.limits import require_at_most
from vision_gm.matching.methods import METHODS
from vision_gm.threads import as_jobs

_MAX_NODES = 500


@dataclass(frozen=True)
class ScoreOptions:
    """The options that define the score of two characters. `pairwise_scores` documents each."""

    method: str = "ga"
    alpha: float = 0.9
    metric: str = "warp"
    adjacency: str = "exp"
    radius: float = CHARACTER_LINK_RADIUS
    n_nodes: int = CHARACTER_NODE_COUNT
    remove_lines: bool = True
    ink: str = "auto"

    def __post_init__(self) -> None:
        """Raise `InputError` if an option is invalid, or if `alpha` does not suit the method."""
        as_choice(self.method, "method", METHODS)
        as_choice(self.metric, "metric", ("warp", "objective"))
        as_choice(self.adjacency, "adjacency", ("exp", "binary"))
        as_choice(self.ink, "ink", INKS)
        as_positive(self.radius, "radius")
        require_at_most(as_count(self.n_nodes, "n_nodes"), _MAX_NODES, "n_nodes", "nodes")
        if as_number(self.alpha, "alpha", 0, 1) and "cost" not in METHODS[self.method].options:
            raise InputError(f"method {self.method!r} cannot use labels, so alpha must be 0")

    def for_quick_estimates(self) -> "ScoreOptions":
        """Return the default score options, which are fast, keeping only `n_nodes` from these."""
        return ScoreOptions(n_nodes=self.n_nodes)


@dataclass(frozen=True)
class SearchOptions:
    """The options of the neighbour search and the vote. `GraphMatchingClassifier` explains each."""

    n_neighbors: int = 30
    weights: str = "kriging"
    shortlist: int | None = 120

    def __post_init__(self) -> None:
        """Raise `InputError` if an option is invalid."""
        as_count(self.n_neighbors, "n_neighbors")
        as_choice(self.weights, "weights", ("kriging", "uniform"))
        if self.shortlist is not None:
            as_count(self.shortlist, "shortlist")


SCORE_DEFAULTS = ScoreOptions()
SEARCH_DEFAULTS = SearchOptions()


class Parameters(NamedTuple):
    """All the parameters of a classifier, grouped by what they affect."""

    options: ScoreOptions
    search_options: SearchOptions
    n_jobs: int | None = -1

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Parameters":
        """Validate and group the estimator's keywords. A missing keyword takes its default."""
        remaining = dict(keywords)
        search_names = [field.name for field in fields(SearchOptions) if field.name in remaining]
        search_options = SearchOptions(**{name: remaining.pop(name) for name in search_names})
        n_jobs = remaining.pop("n_jobs", -1)
        as_jobs(n_jobs)  # This only validates: -1 must still mean all cores on another machine.
        return cls(ScoreOptions(**remaining), search_options, n_jobs)

    def keywords(self) -> dict[str, Any]:
        """Return the parameters as one flat dictionary of the estimator's keywords."""
        return asdict(self.options) | asdict(self.search_options) | {"n_jobs": self.n_jobs}
