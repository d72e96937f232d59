"""Applies a reviewer's decisions to the rows of a batch or a study.

Each row has a `result`, a code that changes whenever its images or its transform do. A decision
names the code that it was made on, so an acceptance lapses when the result changes. A rejection
passes to the new result, since its cause, such as a poor image, may remain. Both follow a result
that only gets another id, as when a date is corrected.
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


def short_hash(*parts: Any) -> str:
    """Return 16 hexadecimal digits that stand for these plain values."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def result_code(name: str, *content: Any) -> str:
    """Return the code of a result: a hash of its `content`, a hyphen, and a hash of its `name`.

    It begins with a letter, so that a spreadsheet keeps it as text.
    """
    return f"r{short_hash(*content)}-{short_hash(name)[:8]}"


def bind_decisions(folder: Path, rows: Sequence[Row], *, strict: bool = True) -> list[Decision]:
    """Read review.csv, tie each decision to the row that it is meant for, and save any change.

    Return the decisions. A row's code is a hash that identifies its result. A decision without a
    code, or with one copied from another row, gets the code of the row with its id, in any letter
    case. If `strict`, a decision with neither a code nor a known id is an error, since a mistyped
    rejection must not be passed over. A decision whose result now has another id gets that id. A
    rejection whose result has changed gets the new result's code, and the user is told.
    """
    by_id, by_content, by_name = defaultdict(list), defaultdict(list), defaultdict(list)
    typed = read_decisions(folder)
    decided = {decision["result"] for decision in typed}
    for row in rows:
        by_id[row["id"].casefold()].append(row)
        if row["result"] not in decided:
            content, _, name = row["result"].partition("-")
            by_content[content].append(row)
            by_name[name].append(row)
    current = {row["result"] for row in rows}

    bound, unknown, still_rejected = [], [], []
    for decision in typed:
        code, named = decision["result"], by_id.get(decision["id"].casefold(), [])
        named = [row for row in named if row["id"] == decision["id"]] or named
        is_copied = code in current and named and all(row["result"] != code for row in named)
        meant = []
        if not code or is_copied:
            meant = named
        elif code not in current:
            content, _, name = code.partition("-")
            if len(by_content[content]) == 1:
                meant = by_content[content]
            elif decision["decision"] == "reject":
                meant = by_name[name]
                still_rejected += [row["id"] for row in meant]
        if decision["decision"] and not code and not named:
            unknown.append(repr(decision["id"]))
        bound += [decision | {"id": r["id"], "result": r["result"]} for r in meant] or [decision]
    if strict and unknown:
        raise InputError(
            f"{folder / FILE} has decisions on ids that are not in results.csv: "
            f"{listing(unknown)}; correct those rows, or delete them"
        )
    if bound != typed:
        write_decisions(folder, bound)
    if still_rejected:
        notify(
            f"the results of {listing(still_rejected, 5)} have changed since they were rejected; "
            "they stay rejected until you accept them in the review"
        )
    return bound


def apply_decisions(rows: Sequence[Row], decisions: Sequence[Decision]) -> list[Row]:
    """Return the rows with their `decision` and `comment`. Of two on one row, the later counts.

    A rejected row that was ``ok`` gets the status ``rejected`` and a reason, and names no transform
    or warped image. A decision that was made on an earlier result of the same id is given as
    `lapsed`, and only adds to the row's note.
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


def note_lapsed(folder: Path, rows: Sequence[Row]) -> None:
    """Tell the user of the decisions in review.csv that no longer apply to these decided rows.

    Those are acceptances of results that have since changed, and rejections of ids that the rows
    lack.
    """
    if ids := [row["id"] for row in rows if row["lapsed"]]:
        notify(
            f"the results of {listing(ids, 5)} have changed since they were reviewed, so those "
            "decisions have lapsed; review them again"
        )
    listed = {row["id"] for row in rows}
    rejected = [d["id"] for d in read_decisions(folder) if d["decision"] == "reject"]
    if ids := [name for name in rejected if name not in listed]:
        notify(
            f"{folder / FILE} rejects ids that this run does not have: {listing(ids, 5)}; if they "
            "have new names, review them again"
        )


def save_decision(folder: Path, rows: Sequence[Row], row: Row, decision: str, comment: str) -> None:
    """Write a decision on one of the `rows` to review.csv, in place of any earlier one on it.

    The user's own columns in the earlier one are kept. It is an error if a decision that was typed
    into the file names an unknown id.
    """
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
