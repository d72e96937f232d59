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
    mirrored_levels: int = 7
    stretch: float = 1.55  # that is tried
    coarse_level: int = 2  # at which both images are tried, for poor ones
    small_from: int = 5  # levels apart, from which one image is a small field
    small_spacing: float = 12.0  # of its nodes, of which it would have too few
    least_detail: float = 1.1  # pixels for each working pixel, that a finer tracing needs

    # Second looks.
    promising: float = 0.6  # evidence from which a fit gets them
    hopeful: float = 0.45  # the same for those that find more lines
    beyond_doubt: float = 2.0  # evidence at which the clear lines alone will do
    suspect_area: float = 0.1  # share of the overlap in dispute that calls for a second matching
    most_matches: float = 0.75  # that are inliers, in a fit that needs no other shape
    same_view: float = 1.1  # scale or stretch up to which no image is traced again
    reach: tuple[float, float] = (20.0, 70.0)  # least and most, around where a fit puts a node
    surest_share: float = 0.7  # of the overlap, which carries a fit's pose to another tracing
    finest_level: int = -2
    small_share: float = 0.75  # of the other field's size, below which a field needs that level
    denoised_levels: tuple[int, ...] = (2, 3, 1)

    # The choice among fits.
    overruling: float = 1.1  # times the evidence of a disputed fit, which another needs
    rival_share: float = 0.75  # of the most evidence; of fits with this much, the surest is kept
    most_poses: int = 2  # that reach the bar and are refused, after which the search ends


SEARCH = SearchSettings()
