"""Finds visits whose image or mask may be the wrong file, and leaves them out of an eye's areas.

Each sign of such a mistake can also be true: a lesion may heal, or appear in another place. So a
visit in doubt is measured once the reviewer has accepted it.
"""

from collections.abc import Mapping, Sequence

from vision_gm.batch.decisions import Row
from vision_gm.study.areas import PlacedVisit


def find_repeated_file(row: Row, visit: PlacedVisit, rows: Sequence[Row]) -> str:
    """Return in words which of an eye's `rows` has the same image or mask as `row`, or else "".

    One image cannot be of two times, and one mask cannot have been drawn on two images. Empty masks
    are all alike, so they are not compared.
    """
    for other in rows:
        same_image, same_mask = (
            row["hashes"].get(role) == other["hashes"].get(role) for role in ("moving", "mask")
        )
        if same_image and (row["date"] or row["visit"]) != (other["date"] or other["visit"]):
            return f"{other['id']} has the same image"
        if same_mask and not same_image and visit.regions:
            return f"{other['id']} has the same mask for another image"
    return ""


def find_sudden_change(visit: PlacedVisit, areas: Sequence[Mapping]) -> str:
    """Return in words how a visit's regions contradict those of the visit before, or else "".

    `areas` are the visit's measurements of each label. A mask that has become empty may not have
    been drawn yet, and a label that has moved altogether may have been drawn on another image.
    """
    for own in areas:
        if own.get("lost_px") and not visit.regions:
            return "its mask is empty, although that of the visit before is not"
        if own.get("lost_px") and own["shared_px"] and own["gained_px"] >= own["shared_px"]:
            return (
                f"label {own['label']} does not overlap its place at the visit before, so one of "
                "the two masks may have been drawn on another image"
            )
    return ""
