"""What became of each item, and the files that hold that."""

import csv
import io
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from pipelines.benchmarks.catalogue import digest
from vision_gm.io.files import write_bytes

ACCEPTED = Path(__file__).with_name("accepted")


class Outcome(StrEnum):
    """From best to worst."""

    RIGHT = "right"
    MISSED = "missed"  # a refusal, or a mistake such as every classifier makes
    WRONG = "wrong"  # a wrong warp, cut or graph, given without a word
    RAISED = "raised"

    @property
    def harm(self) -> int:
        return list(Outcome).index(self)


class Result(NamedTuple):
    outcome: Outcome
    error: float | None = None  # in the sample's own unit; lower is better

    def rounded(self) -> "Result":
        """As its file holds it."""
        return self if self.error is None else self._replace(error=round(float(self.error), 3))

    def __str__(self) -> str:
        return self.outcome if self.error is None else f"{self.outcome} ({self.error:.3g})"


Results = dict[str, Result]
"""Of one sample, by item."""


def right_if(condition: object) -> Result:
    return Result(Outcome.RIGHT if condition else Outcome.MISSED)


def read_group(folder: Path, group: str) -> dict[str, Results]:
    """By sample."""
    samples: dict[str, Results] = {}
    if (path := folder / f"{group}.csv").exists():
        for row in csv.DictReader(path.read_text("utf-8").splitlines()):
            error = float(row["error"]) if row["error"] else None
            result = Result(Outcome(row["outcome"]), error)
            samples.setdefault(row["sample"], {})[row["item"]] = result
    return samples


def write_group(folder: Path, group: str, samples: dict[str, Results]) -> None:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["sample", "item", "outcome", "error"])
    for sample, results in samples.items():
        for item, (outcome, error) in results.items():
            writer.writerow([sample, item, outcome, "" if error is None else f"{error:.3f}"])
    write_bytes(folder / f"{group}.csv", text.getvalue().encode())


def accepted_digest(groups: Iterable[str]) -> str:
    """Changes when a change to any of these groups is accepted."""
    return digest(ACCEPTED / f"{group}.csv" for group in groups)
