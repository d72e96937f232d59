"""Validate and hold what a caller may choose in a registration.

`register`, the series, the batches and the commands all pass one `Options` down to the search.
"""

from dataclasses import dataclass
from typing import Any

from vision_gm.checks import as_choice, as_number, as_positive
from vision_gm.errors import InputError
from vision_gm.graphs.graph import VESSEL_LENGTH_SCALE, VESSEL_LINK_RADIUS
from vision_gm.graphs.match_defaults import DEFAULT_ALPHA
from vision_gm.matching.methods import METHODS

_AUTO_ALPHAS = (0.85, 0.5, 0.7, 0.95)


@dataclass(frozen=True)
class Options:
    """The options of a registration, each of which `register` documents.

    The fields' names are written to summary.json and to a batch's records, so they must not change.
    """

    method: str = "ga"
    alpha: float | str = DEFAULT_ALPHA
    radius: float = VESSEL_LINK_RADIUS
    length_scale: float = VESSEL_LENGTH_SCALE
    refine: bool = True
    allow_mirror: bool = False
    compare_links: bool | None = None

    def __post_init__(self) -> None:
        """Raise `InputError` for an option out of range, or a solver that does not suit them.

        The solver must be able to leave nodes unmatched and must not be "exact". Only "ga",
        graduated assignment, can compare links.
        """
        as_choice(self.method, "method", METHODS)
        suitable = [
            name
            for name, method in METHODS.items()
            if "unmatched_cost" in method.options and name != "exact"
        ]
        if self.method not in suitable:
            raise InputError(
                f"method {self.method!r} cannot match hundreds of labelled nodes and leave some "
                f"unmatched, as registration needs; these can: {', '.join(suitable)}"
            )
        if not isinstance(self.alpha, str):
            as_number(self.alpha, "alpha", 0, 1)
        elif self.alpha != "auto":
            raise InputError(f"alpha must be a number in [0, 1] or 'auto', not {self.alpha!r}")
        if self.compare_links and self.method != "ga":
            raise InputError(f"method {self.method!r} cannot honour compare_links; only ga can")
        as_positive(self.radius, "radius")
        as_positive(self.length_scale, "length_scale")

    @property
    def solver_arguments(self) -> dict[str, Any]:
        """The keywords of `match` that choose the solver, and how it compares links."""
        compatibility = "product" if self.compare_links is False else None
        return {"method": self.method, "compatibility": compatibility}

    @property
    def alphas(self) -> tuple[float, ...]:
        """The weights of the node labels with which each attempt is run; several for "auto".

        The method "labels" always gets the single weight 1, whatever `alpha` is.
        """
        if self.method == "labels":
            return (1.0,)
        return _AUTO_ALPHAS if isinstance(self.alpha, str) else (float(self.alpha),)


DEFAULTS = Options()
