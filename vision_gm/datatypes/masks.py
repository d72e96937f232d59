"""Telling a mask of labels, which must never be interpolated, from a photograph or a map.

Labels form regions of one value. A photograph or a map passes through many values in small steps.
"""

import numpy as np

_FEW_VALUES, _MANY_VALUES = 16, 64  # up to which no image is smooth, and beyond which few are masks
_FLAT = 0.8  # share of neighbours with one value, from which regions are plainly flat
_LEAST_FLAT = 0.2  # the same, in regions of only a few pixels
_GRADUAL = 0.8  # share of the steps that lead to an adjacent value, from which a map is smooth
_PIECES, _ZONE_PIECES = 2, 10  # in which the label of an object, or a zone, lies on average at most
_BANDS, _BAND_HEIGHT = 4, 5  # rows that are looked at first, which is enough for a photograph
_MOST_STEPS = 20_000  # that are sampled


def looks_like_labels(pixels: np.ndarray, *, indexed: bool = False) -> bool:
    """Whether these are labels. `indexed` means that they number the colours of a palette."""
    if pixels.dtype == bool:
        return True
    if len(pixels) > 4 * _BANDS * _BAND_HEIGHT:
        tops = np.linspace(0.2 * len(pixels), 0.8 * len(pixels), _BANDS).astype(int)
        bands = np.vstack([pixels[top : top + _BAND_HEIGHT] for top in tops])
        if np.any(bands != bands[0, 0]) and not _are_labels(bands, indexed):
            return False
    return _are_labels(pixels, indexed)


def has_regions(pixels: np.ndarray) -> bool:
    """Whether these are labels of regions. A noisy frame may have few values too."""
    return looks_like_labels(pixels) and np.mean(pixels[1:] == pixels[:-1]) >= _FLAT


def label_codes(pixels: np.ndarray) -> np.ndarray:
    """Return an integer for each pixel, which is equal where all channels are. NaN counts as 0."""
    if pixels.dtype.kind in "fb":
        pixels = np.nan_to_num(pixels).astype(np.int64 if pixels.dtype.kind == "f" else np.uint8)
    if pixels.ndim == 2:
        return pixels
    codes = pixels[..., 0].astype(np.int64)
    for channel in np.moveaxis(pixels[..., 1:], 2, 0):
        codes = codes * 65_537 + channel.astype(np.int64)
    return codes


def _are_labels(pixels: np.ndarray, indexed: bool) -> bool:
    if pixels.dtype.kind == "f":  # Huge or negative values mark the gaps in a map.
        known = pixels[~np.isnan(pixels)]
        if not known.size or not -1 <= known.min() < known.max() < 2**53 or (known % 1).any():
            return False
    codes = label_codes(pixels)
    marked, pairs, unequal, befores, afters = codes != codes[0, 0], 0, 0, [], []
    for first, second in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])):
        within, differ = marked[first] & marked[second], codes[first] != codes[second]
        pairs += int(np.count_nonzero(within))
        unequal += int(np.count_nonzero(within & differ))
        befores.append(codes[first][differ])
        afters.append(codes[second][differ])
    steps = np.array([np.concatenate(befores), np.concatenate(afters)])
    flatness = 1 - unequal / max(pairs, 1)
    values, ranks = np.unique(steps[:, :: steps.shape[1] // _MOST_STEPS + 1], return_inverse=True)
    are_few = len(values) <= _MANY_VALUES
    if len(values) <= _FEW_VALUES or (are_few and indexed):
        return True
    jumps = np.abs(np.diff(ranks.reshape(2, -1), axis=0))
    if np.mean(jumps <= 2) >= _GRADUAL and not indexed:  # Layers and zones are numbered in order.
        return are_few and flatness >= _FLAT and _regions(codes) <= _ZONE_PIECES * len(values)
    if flatness >= _FLAT:
        return True
    if (are_few or flatness >= _LEAST_FLAT) and np.median(jumps) >= 0.1 * len(values):
        return True
    # Each colour of a smooth photograph lies in few places too, so this holds only for one channel.
    may_be_objects = pixels.ndim == 2 and flatness >= _LEAST_FLAT
    return may_be_objects and _regions(codes) <= _PIECES * len(np.unique(codes))


def _regions(codes: np.ndarray) -> int:
    """Return the number of connected regions of one value."""
    from skimage.measure import label

    return int(label(codes, connectivity=2).max())
