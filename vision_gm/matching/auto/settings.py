"""The tuned numbers of `auto`. Its budget depends on the size alone, so results repeat."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AutoSettings:
    exact_nodes: int = 8
    tiny_nodes: int = 40  # up to which two solvers beside the Gaussian are enough
    small_nodes: int = 400  # up to which every solver is quick enough
    contest_nodes: int = 1000  # above which only one runs
    dense: float = 0.3  # share of all pairs that are linked, from which PATH is quick and good
    link_pairs: float = 5e7  # up to which links are compared one by one
    part: float = 0.92  # share of the larger graph's nodes, below which the other is a part of it
    like_weights: float = 0.75  # standard deviations within which the mean weights are on one scale
    long_tail: float = (
        1.2  # root mean square of the weights over their mean, from which it is tamed
    )
    swaps: float = 2.0  # of the tabu search that polishes an answer, for each node
    most_work: float = 4e7  # those swaps times the squared nodes
    children: tuple[tuple[int, ...], tuple[int, ...]] = (
        (30, 60, 130, 300, 600, 1000),  # nodes
        (0, 8, 40, 40, 6, 2),  # answers that are bred from the best so far
    )
    parents: int = 5
    threaded_nodes: int = 60  # from which solvers run side by side
    contested: float = (
        1.5  # times the best mismatch, within which a rival makes breeding worthwhile
    )
    tied: float = (
        0.75  # share of the nodes that look like others, from which an exact fit gets a note
    )
    distinct: float = 0.25  # share of the nodes in which two parents differ, at least
    luck: float = 6.0  # over the root of the links: the share by which noise changes a mismatch
    near: tuple[float, float] = (0.08, 0.3)  # bounds on that; within it a rival is nearly as good
    strengths: float = 0.75  # power of the mismatch of the nodes' total weights, among such rivals
    telling: float = 1.04  # times the information of the closest answer, with which another wins
    many: float = 0.4  # share of the nodes, from which a rival's disagreement is worth a note
    unrelated: float = 0.8  # the same, between each two of three answers that chance explains
    least_likeness: float = 0.35  # correlation of the matched links, below which it does so too


AUTO = AutoSettings()
