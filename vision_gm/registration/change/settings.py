"""The tuned numbers of the change map."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChangeSettings:
    """Lengths are working pixels, and contrasts are differences of logarithms: 0.1 is about 10%."""

    scale: float = 1.0  # pixels of the compared copies for each working pixel
    rim: float = 10.0  # px of the overlap's edge that are left out

    # Detail, focus and contrast
    smoothing: float = 1.5  # px; sigma of the blur that takes out noise
    background: float = 16.0  # px; detail is what a blur of this sigma takes away
    blurs: tuple[float, ...] = (1.3, 2.0, 3.0, 4.5)  # px; those tried on the sharper image
    neighbourhood: float = 32.0  # px, over which contrasts are matched and noise is measured
    clipped: float = 0.1  # share of the detail that is clipped, lest one lesion rule the whole
    least_likeness: float = 0.2  # correlation of the detail of two pictures of one modality
    likeness_across: float = 0.8  # and of a grey one with a coloured one

    # Lighting
    cell: float = 8.0  # px; it is fitted to the means of such squares
    knot_spacing: float = 60.0  # px
    stiffness: float = 0.02  # weight of its bending energy, where a slope's is 1
    least_edge: float = 0.04  # contrast across three cells that is taken for an edge
    edge_medians: float = 1.7  # or so many times the pair's median, if that is more
    outlier: float = 0.05  # distance from the lighting at which a cell's level counts a quarter
    level_weight: float = 0.1  # of a cell's level, where a slope's is 1
    rounds: int = 3  # of reweighting: so many on slopes alone, and as many with levels

    # Marks
    least_change: float = 0.11  # the lowest threshold
    noise_multiple: float = 5.0  # or so many times the usual local difference, if that is more
    sheen_multiple: float = 10.0  # or so many times the local difference of both signs
    shared_contrast: float = 0.15  # share of its own contrast by which a vessel may differ besides
    slacks: tuple[int, ...] = (1, 2, 3, 5, 8, 13)  # px; the warp's radius is rounded to these
    extent: float = 0.9  # share of the threshold down to which a mark spreads
    speck: float = 4.0  # px; a speck is what a blur of this sigma takes away
    least_speck: float = 0.04  # the lowest threshold for one
    least_slope: float = 0.006  # a px, along a region's outline; glare and shadow are softer
    rim_share: float = 0.3  # of a region's outline on the overlap's edge, which makes it glare
    soft_rim_share: float = 0.04  # the same if the rest of its outline is soft
    soft_slope: float = 0.035  # a px

    # Artefacts
    surroundings: tuple[float, float] = (3.0, 8.0)  # px from a mark, between which they lie
    shared_outline: float = 0.35  # from which a mark's outline is an edge that both images have
    chance_outline: float = 7.5  # px; or this, divided by the root of its area, if that is more
    ragged: float = 50.0  # a mark's area, in squares of its mean depth; a disc has 28
    faint: float = 1.45  # its mean value, below which a ragged mark is sheen
    least_contrast: float = 0.12  # of a mark against its surroundings, unless it is a speck
    speck_area: float = 210.0  # px
    coloured_area: float = 50.0  # px, from which a mark's colour can be told
    white: float = 0.64  # blue for each unit of green, in the light that a reflex adds
    whiter: float = 0.06  # by which that must also exceed the surroundings' own


CHANGE = ChangeSettings()
