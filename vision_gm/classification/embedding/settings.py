"""The tuned numbers of the embedding."""

from typing import NamedTuple


class Sketching(NamedTuple):
    side: int = 48  # px of the normalised picture
    span: float = 4.3  # standard deviations of the ink across it
    aspect: float = 0.3  # 1 makes every character as wide as it is high, and 0 keeps its shape
    blur: float = 0.7  # px
    directions: int = 12
    cells: int = 16
    softness: float = 0.55  # cells, the sigma of pooling

    # The standard deviations by which a copy is jittered.
    shear: float = 0.09  # of each entry of its matrix
    shift: float = 0.025  # as a share of the side
    bend: float = 0.025  # likewise, at each knot
    knots: int = 4  # along a side


class Layering(NamedTuple):
    anchors: int = 128
    patch: int = 3  # cells along a side
    sharpness: float = 4.0  # of the kernel between a patch and an anchor
    power: float = 0.7  # of a patch's strength
    cells: int = 5  # along a side, after pooling
    ridge: float = 0.01  # on the anchors' own kernel
    sketches: int = 200  # at most, among whose patches the anchors are sought
    patches: int = 60  # drawn from each
    rounds: int = 6  # of k-means


class Projecting(NamedTuple):
    jittered: int = 3000  # examples at most, that are copied
    copies: int = 4  # of each, at most
    all_copies: int = 6000  # at most
    pairs: int = 12_000  # at most, of two examples of one class
    distrust: float = 4000.0  # with so many pairs, they count half as much as the copies
    components: int = 1000  # principal ones, within which the projection is sought
    dimensions: int = 256
    shrinkage: float = 0.15  # times the mean variation, added along every direction


SKETCHING, LAYERING, PROJECTING = Sketching(), Layering(), Projecting()
