"""The tuned numbers of the search. Evidence is given as a multiple of what the bar asks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    """Lengths are working pixels. A level is a step of 1.26 in size."""

    # First attempts: the levels by which the two images may be apart.
    levels: int = 9
    upright_levels: int = 4  # where neither is turned
    stretched_levels: int = 3  # where one is stretched along a side
    sheared_levels: int = 1  # or along a diagonal
    stretch: float = 1.55  # that is tried
    coarse_level: int = 2  # at which both images are tried, for poor ones
    small_from: int = 5  # levels apart, from which one image is a small field
    small_spacing: float = 12.0  # of its nodes, of which it would have too few
    few_lines: float = 0.5  # share of the other's clear line, below which it is sought once more
    dense_spacing: float = 8.0  # of its nodes then
    least_detail: float = 1.1  # pixels for each working pixel, that a finer tracing needs

    # Second looks.
    promising: float = 0.5  # evidence from which a fit gets them
    reach: tuple[float, float] = (20.0, 70.0)  # least and most, around where a fit puts a node
    finest_level: int = -2
    small_share: float = 0.75  # of the other field's size, below which a field needs that level
    denoised_levels: tuple[int, ...] = (2, 3, 1)

    # The choice among fits.
    rival_share: float = 0.75  # of the most evidence; of fits with this much, the surest is kept
    most_poses: int = 2  # that reach the bar and are refused, after which the search ends


@dataclass(frozen=True)
class FocusSettings:
    """Blurs are sigmas, in working pixels."""

    blurs: tuple[float, ...] = (1.0, 2.0, 2.8, 4.0, 5.6, 8.0, 11.2)  # the first takes out noise
    least_blur: float = 4.0  # below which the tracing's own smoothing hides the difference
    least_gain: float = 0.06  # in correlation; blurring noise away gains less
    level: int = 3  # at which they are compared
    rim: int = 21  # px at that level, of a square that must lie in the field of view
    least_points: int = 50


SEARCH, FOCUS = SearchSettings(), FocusSettings()
