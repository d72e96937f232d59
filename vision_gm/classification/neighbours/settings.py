"""The options and tuned numbers of the search, the vote and its calibration."""

from dataclasses import dataclass
from typing import NamedTuple

from vision_gm.checks import as_choice, as_count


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


class Framing(NamedTuple):
    """A character's size and place in its image."""

    tolerance: float = 1.2  # ratio by which a query's sides may lie outside the examples'
    least_spread: tuple[float, ...] = (0.05, 0.05, 0.02, 0.02)  # of log width and height, x and y
    freedom: float = 4.0  # of the t distribution within a class, whose long tails forgive outliers


class Regressing(NamedTuple):
    sharpness: float = 2.0  # of the kernel, exp(this * (cosine - 1))
    ridge: float = 0.03
    exact_up_to: int = 4096  # examples
    centres: int = 1536  # with more
    centre_ridge: float = 0.002  # since two centres may be alike
    block: int = 256  # examples of a class at most, that keep their exact kernel
    refit: float = 1.25  # times the last whole fit's examples, beyond which adding makes another


class Search(NamedTuple):
    """Where the first stage looks, and how many samples are then matched."""

    searched_samples: int = 20_000  # beyond this many, the classes' means say where to look
    searched_classes: int = 100  # at least
    likest: float = 0.5  # weight of a class's likest example in its merit, beside the regression
    all_up_to: int = 200  # samples; among so few the first stage rules out only the last classes
    margin: float = 0.5  # of merit, within which a class is matched
    most_classes: int = 20
    probes: int = 2  # samples that are matched at first, of a class within half that margin
    leading_probes: int = 3  # of the first two classes
    contention: float = 0.3  # a class contends if its best score's logarithm is this near the best
    most_contenders: int = 5
    # Further samples in each round, shared among the contenders, by the size of their classes.
    deepening: tuple[tuple[int, int], tuple[int, int]] = ((40, 160), (13, 24))
    rounds: int = 2


class Choosing(NamedTuple):
    """Among the readings of one image. Prices are added to the logarithm of a score."""

    price: float = 0.2  # of any reading but the likeliest
    penalty: float = 0.25  # times the evidence that it goes against
    unexplained: float = 0.5  # times the share of that one's ink that it leaves out
    guides: int = 4  # examples with which each reading is matched
    lenience: float = 1.5  # times the usual high score, up to which bare lines are a tight crop
    tight: float = 0.97  # share of its image's width or height that a tight crop's ink spans
    text: float = 1.8  # times the strokes that a row of the busiest examples meets, in a text
    least_text: float = 7.0  # strokes


class Crowding(NamedTuple):
    """Two characters in one image. Lengths are shares of the ink's height."""

    least_width: float = 0.6
    least_size: float = 0.55  # the longer side of either
    off_centre: float = 0.35  # of the width, within which they are parted
    touching: float = 0.15  # ink in the column at which they are
    better: float = 0.75  # times the whole's score, below which the mean of the halves' lies
    lenience: float = 1.3  # and times the usual high score
    wide: float = 1.2  # times the aspect ratio of the widest tenth of the examples, from which
    better_if_wide: float = 0.85  # this takes the place of both


class Voting(NamedTuple):
    share: float = 1.5  # weight of a class's kriging weights, against its best score's logarithm
    power: float = 0.85  # of the scores, in the kriging kernel
    sharpness: float = 0.6  # likeness is exp(-this * that power / its mean over the nearest)
    ridge: float = 0.04


class Calibrating(NamedTuple):
    samples: int = 600  # at most, that are classified
    slow_samples: int = 40  # the same, for the metric and the solvers that take far longer
    least_samples: int = 10
    held_out: float = 0.1  # share of the examples that the first stage does without at a time
    sharpness: float = 7.0  # before any are
    doubt: float = 0.25  # of its logarithm
    widening: float = 0.75  # of the gaps between merits, for each unit of the regression's weight
    regression: float = 2.0  # the usual weight of the first stage's, beside the matching's 1
    regression_doubt: float = 0.7  # its standard deviation
    untried: float = 0.75  # its weight without a trial, as from one example a class
    regression_weights: tuple[float, ...] = (0, 0.5, 1, 1.5, 2, 3, 4, 6)  # that are tried
    framing_weights: tuple[float, ...] = (0, 0.02, 0.05, 0.1, 0.2)
    least_gain: float = 3.0  # log likelihood that the framing must add to have any weight
    restraint: float = 10.0  # and for each unit of it
    familiar: float = 0.75  # share of the examples whose scores count as usual
    novelty: float = 0.5  # power by which confidence falls with a score beyond the usual
    mislabelled: float = 0.002  # share of samples that may have any class
    ordinary: float = 0.98  # share of the training samples that must be like some class
    # Times the score that is like no class, between which the probabilities are evened out
    strangeness: tuple[float, float] = (1.1, 1.5)
    least_trust: float = 0.1  # the share of their differences that is then left


FRAMING, REGRESSING = Framing(), Regressing()
SEARCH, VOTING, CALIBRATING = Search(), Voting(), Calibrating()
CHOOSING, CROWDING = Choosing(), Crowding()
SEARCH_DEFAULTS = SearchOptions()
