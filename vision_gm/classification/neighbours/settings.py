"""The options and tuned numbers of the search, the vote and its calibration."""

from dataclasses import dataclass
from typing import NamedTuple

from vision_gm.checks import as_choice, as_count
from vision_gm.classification.scoring.settings import Mapping


@dataclass(frozen=True)
class SearchOptions:
    """How neighbours are found and heard; `GraphMatchingClassifier` documents each."""

    n_neighbors: int = 30
    weights: str = "kriging"
    shortlist: int | None = 120

    def __post_init__(self) -> None:
        as_count(self.n_neighbors, "n_neighbors")
        as_choice(self.weights, "weights", ("kriging", "uniform"))
        if self.shortlist is not None:
            as_count(self.shortlist, "shortlist")


class Search(NamedTuple):
    """The first stage, and how many samples are then matched."""

    fitted_samples: int = 30_000  # at most, for the projection
    components: int = 400  # principal ones, within which it is fitted
    dimensions: int = 160
    distrust: float = 300.0  # samples, with which their spread and the ridge count alike
    searched_samples: int = 20_000  # beyond this many, the classes' means say where to look
    searched_classes: int = 100  # at least
    regressed: int = 100  # likest samples, in the kernel regression
    all_up_to: int = 200  # samples; among so few the first stage rules out only the last classes
    margin: float = 0.75  # of merit, within which a class is matched
    most_classes: int = 20
    probes: int = 2  # samples that are matched at first, of a class within half that margin
    leading_probes: int = 3  # of the first two classes
    contention: float = 0.3  # a class contends if its best score's logarithm is this near the best
    most_contenders: int = 5
    # Further samples in each round, shared among the contenders, by the size of their classes.
    deepening: tuple[tuple[int, int], tuple[int, int]] = ((40, 160), (15, 34))
    rounds: int = 2


class Choosing(NamedTuple):
    """Among the readings of one image. Prices are added to the logarithm of a score."""

    price: float = 0.2  # of any reading but the likeliest
    unexplained: float = 0.5  # times the share of that one's ink that it leaves out
    guides: int = 4  # examples with which each reading is matched
    lenience: float = 1.5  # times the usual high score, up to which bare lines are a tight crop
    tight: float = 0.97  # share of its image's width or height that a tight crop's ink spans
    text: float = 1.8  # times the strokes that a row of the busiest examples meets, in a text
    least_text: float = 7.0  # strokes


class Voting(NamedTuple):
    best: float = 0.75  # weight of a class's best score, against that of its blend
    blend_ridge: float = 0.08
    share: float = 0.9  # weight of its kriging weights
    power: float = 0.85  # of the scores, in the kriging kernel
    sharpness: float = 0.6  # likeness is exp(-this * that power / its mean over the nearest)
    ridge: float = 0.04


class Calibrating(NamedTuple):
    samples: int = 600  # at most, that are classified
    slow_samples: int = 40  # the same, for the metric and the solvers that take far longer
    least_samples: int = 10
    sharpness: float = 7.0  # before any are
    doubt: float = 0.4  # of its logarithm
    mislabelled: float = 0.002  # share of samples that may have any class
    ordinary: float = 0.98  # share of the training samples that must be like some class


SKETCHING = Mapping(cells=12, width=2.2, blur=0.7)
SEARCH, VOTING, CALIBRATING = Search(), Voting(), Calibrating()
CHOOSING = Choosing()
SEARCH_DEFAULTS = SearchOptions()
