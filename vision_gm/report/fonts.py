"""Finding a font in which Matplotlib can draw class labels, such as Chinese characters.

Every figure that shows labels calls `drawable_labels`. A character that the chosen font lacks is
written as its code point.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

from matplotlib import font_manager, ft2font

# Fonts with one of these words in their paths usually have many characters.
_LARGE_FONT_WORDS = (
    "cjk", "hei", "gothic", "song", "ming", "unicode", "yahei", "pingfang", "msyh", "simsun",
)  # fmt: skip


@cache
def _font_files() -> list[str]:
    """Return the paths of the fonts to try: Matplotlib's default font, and then the system's."""

    def order(path: str) -> tuple[bool, bool, str]:
        """Sort fonts that probably have many characters first, and regular faces before others."""
        is_large = any(word in path.lower() for word in _LARGE_FONT_WORDS)
        return not is_large, "Regular" not in path, path

    system_fonts = sorted(font_manager.findSystemFonts(), key=order)
    return [font_manager.findfont("DejaVu Sans"), *system_fonts]


def drawable_labels(labels: Iterable[str]) -> tuple[dict[str, str], dict[str, Any]]:
    """Return the text to draw for each label, and the Matplotlib keywords to draw the texts with.

    The keywords choose the font that has most of the labels' characters, among those with Latin
    letters. In the texts, a character that this font lacks is replaced by its code point, such as
    U+5927.
    """
    labels = list(labels)
    needed = set("".join(labels))
    best_font, missing = _font_files()[0], needed
    for path in _font_files():
        try:
            font = ft2font.FT2Font(path)
        except (OSError, RuntimeError):
            continue
        absent = {character for character in needed if not font.get_char_index(ord(character))}
        # The font must have Latin letters too, for titles and code points.
        if len(absent) < len(missing) and font.get_char_index(ord("U")):
            best_font, missing = path, absent
        if not missing:
            break
    code_points = {ord(character): f"U+{ord(character):04X}" for character in missing}
    texts = {label: label.translate(code_points) for label in labels}
    keywords = {"fontproperties": font_manager.FontProperties(fname=best_font), "parse_math": False}
    return texts, keywords
