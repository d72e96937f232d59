"""The tuned numbers of `auto`. Its budget depends on the size alone, so results repeat."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AutoSettings:
    exact_nodes: int = 8
    luck: float = 0.75  # times log(nodes!): the information by which growth must beat `exact`
    tiny_nodes: int = 40  # up to which two solvers beside the Gaussian are enough
    small_nodes: int = 400  # up to which every solver is quick enough
    contest_nodes: int = 1000  # above which only one solver runs
    dense: float = 0.3  # share of all pairs that are linked, from which PATH is quick and good
    complete: float = 0.9  # the same, from which assignments are grown
    link_pairs: float = 5e7  # up to which links are compared one by one
    part: float = 0.92  # share of the larger graph's nodes, below which the other is a part of it
    like_weights: float = 0.75  # standard deviations within which the mean weights are on one scale
    long_tail: float = 1.2  # root mean square of the weights over their mean, at least
    swaps: float = 2.0  # of the tabu search that polishes an answer, for each node
    most_work: float = 4e7  # those swaps times the squared nodes
    children: tuple[tuple[int, ...], tuple[int, ...]] = (
        (30, 60, 130, 300, 600, 1000),  # nodes
        (0, 8, 32, 32, 6, 2),  # answers that are bred from the best so far
    )
    parents: int = 5
    threaded_nodes: int = 60  # from which solvers run side by side
    distinct: float = 0.25  # share of the nodes in which two parents differ, at least
    contested: float = 0.25  # share of the best's measure, within which a rival calls for breeding
    near: float = 0.12  # the same, within which a rival is nearly as good
    many: float = 0.4  # share of the nodes on which such a rival disagrees, at least
    tied: float = 0.75  # share of the nodes that look like others, from which a fit gets a note

    growth_nodes: tuple[int, int] = (4, 4000)  # Fewer cannot outvote a stray; more take minutes.
    growth_width: float = 0.1  # within which two weights agree, in their standard deviations
    growth_links: int = 6  # of the lightest and of the heaviest, from which assignments are grown
    growth_partners: int = 8  # links that each is paired with, on either side of its weight
    growth_trial: int = 6  # pairs, after which the starts are compared
    growth_finalists: int = 3  # starts that are grown to the end

    copy_descents: float = 5.0  # for which the search for a copy has time, from first node to last
    copy_work: tuple[float, float] = (1e8, 1e9)  # bounds on that, in pairs that it looks at
    copy_overhead: int = 50_000  # pairs, as which a look at fewer counts


AUTO = AutoSettings()
