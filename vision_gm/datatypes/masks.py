"""Telling a label mask from a photograph, or from a map of some continuous quantity.

Warping asks this of every image, since labels must never be interpolated. Labels form regions of
one value, whereas a photograph or a map passes through many values in small steps. The tests use
two measures:

- flatness: the fraction of neighbouring pixels, outside the background, that have equal values;
- the jump between two unequal neighbours: how far apart their values are in rank, among the
  distinct values of the image.
"""

import numpy as np

_FEW_VALUES = 16  # An image with at most this many distinct values cannot be smooth.
_MANY_VALUES = 64  # Few masks have more distinct values than this.
_HIGH_FLATNESS = 0.8  # From this flatness on, the image plainly consists of regions.
_MIN_FLATNESS = 0.2  # Even regions of only a few pixels reach this flatness.
_SMALL_JUMP = 2  # ranks
_SMOOTH_FRACTION = 0.8  # An image is smooth if this fraction of its jumps are small.
_LARGE_JUMP = 0.1  # fraction of the number of distinct values
# The most connected regions that a label has on average, if it marks an object or a zone.
_MAX_REGIONS_PER_OBJECT = 2
_MAX_REGIONS_PER_ZONE = 10
# A few bands of rows are tested first, which is enough to recognise a photograph.
_BANDS = 4
_BAND_HEIGHT = 5  # px
_MAX_SAMPLED_PAIRS = 20_000  # pairs of unequal neighbours
_CHANNEL_BASE = 65_537  # It exceeds every 16-bit value, so such colours get distinct codes.


def looks_like_labels(pixels: np.ndarray, *, indexed: bool = False) -> bool:
    """Return whether an image is a label mask, and not a photograph or a continuous map.

    `indexed` says that the values are indices into a palette of unrelated colours. The answer is a
    guess: a mask is boolean, has few distinct values, or has flat regions of one value. A large
    image is rejected early if a few bands of its rows look like a photograph.
    """
    if pixels.dtype == bool:
        return True
    if len(pixels) > 4 * _BANDS * _BAND_HEIGHT:
        tops = np.linspace(0.2 * len(pixels), 0.8 * len(pixels), _BANDS).astype(int)
        bands = np.vstack([pixels[top : top + _BAND_HEIGHT] for top in tops])
        if np.any(bands != bands[0, 0]) and not _has_label_statistics(bands, indexed):
            return False
    return _has_label_statistics(pixels, indexed)


def has_label_regions(pixels: np.ndarray) -> bool:
    """Return whether an image is a label mask that consists of large flat regions.

    This is stricter than `looks_like_labels`, which also accepts a noisy frame with few values.
    """
    return looks_like_labels(pixels) and np.mean(pixels[1:] == pixels[:-1]) >= _HIGH_FLATNESS


def label_codes(pixels: np.ndarray) -> np.ndarray:
    """Return a (height, width) integer image in which pixels of one colour share one code.

    Floats are truncated, and NaN counts as 0.
    """
    if pixels.dtype.kind in "fb":
        pixels = np.nan_to_num(pixels).astype(np.int64 if pixels.dtype.kind == "f" else np.uint8)
    if pixels.ndim == 2:
        return pixels
    codes = pixels[..., 0].astype(np.int64)
    for channel in np.moveaxis(pixels[..., 1:], 2, 0):
        codes = codes * _CHANNEL_BASE + channel.astype(np.int64)
    return codes


def _has_label_statistics(pixels: np.ndarray, indexed: bool) -> bool:
    """Return whether an image's values are distributed as those of a label mask are.

    A mask has few distinct values, or regions of one value with abrupt steps between them. A
    photograph changes in small steps. `indexed` says that the values are indices into a palette, so
    that their order means nothing.
    """
    if pixels.dtype.kind == "f" and not _floats_may_be_labels(pixels):
        return False
    codes = label_codes(pixels)
    flatness, unequal_pairs = _compare_neighbours(codes)
    stride = unequal_pairs.shape[1] // _MAX_SAMPLED_PAIRS + 1
    values, ranks = np.unique(unequal_pairs[:, ::stride], return_inverse=True)
    has_many_values = len(values) > _MANY_VALUES
    if len(values) <= _FEW_VALUES or (indexed and not has_many_values):
        return True
    jumps = np.abs(np.diff(ranks.reshape(2, -1), axis=0))
    if np.mean(jumps <= _SMALL_JUMP) >= _SMOOTH_FRACTION and not indexed:
        # A smooth image can still be a mask, of layers or zones that are numbered in order.
        return (
            not has_many_values
            and flatness >= _HIGH_FLATNESS
            and _count_regions(codes) <= _MAX_REGIONS_PER_ZONE * len(values)
        )
    if flatness >= _HIGH_FLATNESS:
        return True
    has_small_regions = flatness >= _MIN_FLATNESS
    if (has_small_regions or not has_many_values) and np.median(jumps) >= _LARGE_JUMP * len(values):
        return True
    # Numbered objects each lie in few regions. So does each colour of a smooth photograph, which is
    # why this test applies only to a single channel.
    if pixels.ndim != 2 or not has_small_regions:
        return False
    return _count_regions(codes) <= _MAX_REGIONS_PER_OBJECT * len(np.unique(codes))


def _floats_may_be_labels(pixels: np.ndarray) -> bool:
    """Return whether a float image, apart from NaN, holds several values that are all whole.

    Values that are huge or below -1 rule labels out, since they usually stand for missing
    measurements.
    """
    known = pixels[~np.isnan(pixels)]
    return bool(known.size and -1 <= known.min() < known.max() < 2**53 and not (known % 1).any())


def _compare_neighbours(codes: np.ndarray) -> tuple[float, np.ndarray]:
    """Compare each pixel of an integer image with its right and lower neighbours.

    Return the fraction of foreground pairs that are equal, and the values of all unequal pairs as
    a (2, n) array. The background is the value of the top-left pixel.
    """
    foreground = codes != codes[0, 0]
    foreground_pairs = unequal_foreground_pairs = 0
    first_values, second_values = [], []
    for first, second in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])):
        in_foreground = foreground[first] & foreground[second]
        differ = codes[first] != codes[second]
        foreground_pairs += int(np.count_nonzero(in_foreground))
        unequal_foreground_pairs += int(np.count_nonzero(in_foreground & differ))
        first_values.append(codes[first][differ])
        second_values.append(codes[second][differ])
    flatness = 1 - unequal_foreground_pairs / max(foreground_pairs, 1)
    return flatness, np.array([np.concatenate(first_values), np.concatenate(second_values)])


def _count_regions(codes: np.ndarray) -> int:
    """Return the number of 8-connected regions of one value, not counting those of value 0."""
    from skimage.measure import label

    return int(label(codes, connectivity=2).max())
