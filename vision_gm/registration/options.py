"""What a caller may choose in the retina job."""

from dataclasses import dataclass
from typing import Any

from vision_gm.checks import as_choice, as_number, as_positive
from vision_gm.errors import InputError
from vision_gm.graphs.graph import GRAPH
from vision_gm.matching.geometric import GEOMETRIC
from vision_gm.matching.methods import METHODS

_AUTO_ALPHAS = (0.85, 0.5, 0.7, 0.95)


@dataclass(frozen=True)
class Options:
    """What a caller may choose; `register` documents each."""

    method: str = "ga"
    alpha: float | str = GEOMETRIC.alpha
    radius: float = GRAPH.radius
    length_scale: float = GRAPH.length_scale
    refine: bool = True
    allow_mirror: bool = False
    compare_links: bool | None = None

    def __post_init__(self) -> None:
        as_choice(self.method, "method", METHODS)
        if "unmatched_cost" not in METHODS[self.method].options or self.method == "exact":
            able = [n for n, m in METHODS.items() if "unmatched_cost" in m.options and n != "exact"]
            raise InputError(
                f"method {self.method!r} cannot match hundreds of labelled nodes and leave some "
                f"unmatched, as registration needs; these can: {', '.join(able)}"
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
    def solver(self) -> dict[str, Any]:
        """The arguments of `match` that choose it."""
        compatibility = "product" if self.compare_links is False else None
        return {"method": self.method, "compatibility": compatibility}

    @property
    def alphas(self) -> tuple[float, ...]:
        if self.method == "labels":
            return (1.0,)
        return _AUTO_ALPHAS if isinstance(self.alpha, str) else (float(self.alpha),)


DEFAULTS = Options()
