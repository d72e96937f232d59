"""Applies a reviewer's decisions to the rows of a batch or a study.

Each row has a `result`, a code that changes whenever its images or its transform do. A decision
names the code that it was made on, and so lapses when the result changes.
"""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.retina.decisions import FILE, Decision, read_decisions, write_decisions

Row = dict[str, Any]
COLUMNS = ("clicked_points", "decision", "comment")
"""The columns that a review adds to results.csv."""
_LAPSED_NOTE = "its result has changed since it was reviewed"


def result_code(*parts: Any) -> str:
    """Return a short hash of what makes up a result. Its letter keeps it text in a spreadsheet."""
    return "r" + hashlib.sha256(ascii(parts).encode()).hexdigest()[:15]


def bind_decisions(folder: Path, rows: Sequence[Row], *, strict: bool = True) -> list[Decision]:
    """Read review.csv, and write the current result's code into each decision that lacks one.

    Such a decision was typed into the file, and applies to the rows with its id. If `strict`, it is
    an error if there is no such row, since a mistyped rejection must not be passed over.
    """
    results_by_id = defaultdict(list)
    for row in rows:
        results_by_id[row["id"]].append(row["result"])
    current = {row["result"] for row in rows}
    typed = read_decisions(folder)
    bound = []
    for decision in typed:
        own_results = results_by_id.get(decision["id"], [])
        is_copied = decision["result"] in current and decision["result"] not in own_results
        if own_results and (not decision["result"] or is_copied):
            bound += [decision | {"result": result} for result in own_results]
        elif strict and decision["decision"] and not decision["result"]:
            raise InputError(
                f"{folder / FILE} has a decision on {decision['id']!r}, which is no id in "
                "results.csv; correct that row, or delete it"
            )
        else:
            bound.append(decision)
    if bound != typed:
        write_decisions(folder, bound)
    return bound


def apply_decisions(rows: Sequence[Row], decisions: Sequence[Decision]) -> list[Row]:
    """Return the rows with their `decision` and `comment`. Of two on one row, the later counts.

    A rejected row that was ``ok`` gets the status ``rejected``, and names no transform. A decision
    that was made on an earlier result of the same id is given as `lapsed`, and has no effect.
    """
    by_result = {decision["result"]: decision for decision in decisions}
    current = {row["result"] for row in rows}
    lapsed = {d["id"]: d["decision"] for d in decisions if d["result"] not in current}
    decided = []
    for row in rows:
        row = row | {"decision": "", "comment": "", "lapsed": lapsed.get(row["id"], "")}
        if decision := by_result.get(row["result"]):
            row |= {"decision": decision["decision"], "comment": decision["comment"], "lapsed": ""}
        if row["lapsed"]:
            row["note"] = "; ".join(filter(None, [row.get("note"), _LAPSED_NOTE]))
        if row["decision"] == "reject" and row["status"] == "ok":
            reason = ": ".join(filter(None, ["it was rejected in the review", row["comment"]]))
            row |= {"status": "rejected", "reason": reason, "transform": None, "warped": None}
        decided.append(row)
    return decided


def note_lapsed(rows: Sequence[Row]) -> None:
    """Tell the user which rows have lost their decision, because their results have changed."""
    if ids := [row["id"] for row in rows if row["lapsed"]]:
        notify(
            f"the results of {listing(ids, 5)} have changed since they were reviewed, so those "
            "decisions have lapsed; review them again"
        )


def save_decision(folder: Path, rows: Sequence[Row], row: Row, decision: str, comment: str) -> None:
    """Write a decision on one of the `rows` to review.csv, in place of any earlier one on it."""
    current = {other["result"] for other in rows}
    others, earlier = [], {}
    for other in bind_decisions(folder, rows):
        has_lapsed = other["id"] == row["id"] and other["result"] not in current
        if has_lapsed or other["result"] == row["result"]:
            earlier = other  # The user's own columns are kept.
        else:
            others.append(other)
    new = {"id": row["id"], "decision": decision, "comment": comment, "result": row["result"]}
    write_decisions(folder, [*others, earlier | new])
