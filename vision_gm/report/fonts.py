"""Class labels in figures: in a font that has them, or else as code points."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from matplotlib import font_manager, ft2font

_LIKELY = ("cjk", "hei", "gothic", "song", "ming", "unicode", "yahei", "pingfang", "msyh", "simsun")


@cache
def _font_files() -> list[str]:
    """The default font, then the system's, with the likeliest to be complete first."""
    others = sorted(
        font_manager.findSystemFonts(),
        key=lambda path: (
            not any(mark in path.lower() for mark in _LIKELY),
            "Regular" not in path,
            path,
        ),
    )
    return [font_manager.findfont("DejaVu Sans"), *others]


def legible(labels: Iterable[str]) -> tuple[dict[str, str], dict[str, Any]]:
    """The text to draw for each label, and the keywords to draw it with."""
    labels = list(labels)
    needed, best, missing = set("".join(labels)), _font_files()[0], set("".join(labels))
    for path in _font_files():
        try:
            font = ft2font.FT2Font(path)
        except (OSError, RuntimeError):
            continue
        absent = {c for c in needed if not font.get_char_index(ord(c))}
        if len(absent) < len(missing) and font.get_char_index(ord("U")):
            best, missing = path, absent
        if not missing:
            break
    texts = {s: "".join(f"U+{ord(c):04X}" if c in missing else c for c in s) for s in labels}
    return texts, {"fontproperties": font_manager.FontProperties(fname=best), "parse_math": False}
