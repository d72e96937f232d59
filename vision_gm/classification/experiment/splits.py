"""Deal the images of a cross-validation into folds, by scikit-learn's splitters.

The images of one *group*, such as a writer or a document, stay in one fold. No image is tested
against a copy of itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, RepeatedStratifiedKFold, StratifiedGroupKFold

from vision_gm.checks import as_count
from vision_gm.errors import InputError, listing, notify


class Split(NamedTuple):
    """One fold of one repeat, with the ascending indices of its training and its test images."""

    repeat: int
    train: np.ndarray
    test: np.ndarray


def assign_folds(
    labels: np.ndarray, groups: np.ndarray | None, n_folds: int, n_repeats: int, seed: int
) -> np.ndarray:
    """Return the fold in which each image is tested, as an array of (repeats, images).

    The folds are stratified by the `labels`, as far as whole `groups` allow. `InputError` is raised
    if there is only one class, or if a class has fewer images, or the set fewer groups, than folds.
    """
    classes, sizes = np.unique(labels, return_counts=True)
    if len(classes) < 2:
        raise InputError(
            f"cross-validation needs two classes or more, and there is only {classes[0]}"
        )
    if sizes.min() < n_folds:
        raise InputError(
            f"the class {classes[sizes.argmin()]} has {sizes.min()} samples, fewer than the "
            f"{n_folds} folds"
        )
    if groups is None:
        splitter = RepeatedStratifiedKFold(n_splits=n_folds, n_repeats=n_repeats, random_state=seed)
        folds = np.empty((n_repeats, len(labels)), int)
        for number, (_, test) in enumerate(splitter.split(labels, labels)):
            repeat, fold = divmod(number, n_folds)
            folds[repeat, test] = fold
        return folds

    n_groups = len(np.unique(groups))
    if n_groups < n_folds:
        raise InputError(f"there are {n_groups} groups, fewer than the {n_folds} folds")
    state = np.random.RandomState(seed)
    folds = np.empty((n_repeats, len(labels)), int)
    earlier: list[set[int]] = []
    for row in folds:
        # Stratifying uneven groups is nearly deterministic, and can leave a fold empty. Such a
        # repeat is dealt at random instead.
        for kind in (StratifiedGroupKFold, GroupKFold):
            splitter = kind(n_folds, shuffle=True, random_state=state)
            tests = [test for _, test in splitter.split(labels, labels, groups)]
            partition = {hash(test.tobytes()) for test in tests}
            if min(map(len, tests)) and partition not in earlier:
                break
        earlier.append(partition)
        for fold, test in enumerate(tests):
            row[test] = fold
    return folds


def make_splits(folds: np.ndarray, labels: np.ndarray, keys: np.ndarray) -> list[Split]:
    """Return every fold of every repeat in `folds`, which `assign_folds` has given.

    An image is left out of a training part if the test part has a copy of it, which is known by
    its equal hash in `keys`. A note names the classes that some training part lacks, and
    `InputError` is raised if one has fewer than two classes.
    """
    splits = []
    unseen: set[str] = set()
    for repeat, row in enumerate(folds):
        for fold in range(row.max() + 1):
            test = np.flatnonzero(row == fold)
            train = np.flatnonzero(~np.isin(keys, keys[test]))
            if len(np.unique(labels[train])) < 2:
                raise InputError(
                    "a fold leaves fewer than two classes to train on; each class needs different "
                    "images, from several groups"
                )
            unseen.update(np.setdiff1d(labels[test], labels[train]).astype(str).tolist())
            splits.append(Split(repeat, train, test))
    if unseen:
        notify(
            f"some folds have no example of the class {listing(sorted(unseen))} to train on, so "
            "every method gets its images wrong there"
        )
    return splits


def thin_splits(
    splits: list[Split], codes: np.ndarray, sizes: Sequence[int], seed: int
) -> dict[int, list[Split]]:
    """Return for each size the splits with at most so many training examples of each class.

    `codes` gives every image's class. The examples are drawn at random, and a larger draw includes
    a smaller one. `InputError` is raised for a size that no class reaches in any training part.
    """
    rng = np.random.default_rng(seed)
    thinned: dict[int, list[Split]] = {
        as_count(size, "a size of the learning curve"): [] for size in sorted(sizes)
    }
    largest = max(np.bincount(codes[split.train]).max() for split in splits)
    if max(thinned, default=0) > largest:
        raise InputError(
            f"the learning curve asks for {max(thinned)} examples a class, and no training part "
            f"has more than {largest}"
        )
    for split in splits:
        shuffled = rng.permutation(split.train)
        by_class = shuffled[np.argsort(codes[shuffled], kind="stable")]
        place_in_class = np.arange(len(by_class)) - np.searchsorted(
            codes[by_class], codes[by_class]
        )
        for size, smaller in thinned.items():
            smaller.append(split._replace(train=np.sort(by_class[place_in_class < size])))
    return thinned
