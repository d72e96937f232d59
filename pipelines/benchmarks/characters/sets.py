"""The public character sets, as trials of (training images, labels, test images, labels)."""

import zipfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from sklearn.model_selection import StratifiedKFold

from vision_gm.io.characters.data_files import SampleOptions
from vision_gm.io.characters.samples import read_samples

Trial = tuple[list, np.ndarray, list, np.ndarray]


def labelled(source: Path) -> tuple[list, np.ndarray]:
    samples = list(read_samples([source]))
    return [sample.image for sample in samples], np.array([sample.label for sample in samples])


def numerals(folder: Path) -> list[Trial]:
    return [(*labelled(folder / "train"), *labelled(folder / "test"))]


def mnist(folder: Path, each: int | None = None) -> list[Trial]:
    """The first `each` training images of a digit, or all, against the first 1,000 test images."""
    images, labels = labelled(next(folder.glob("train*-images-*")))
    tests, answers = labelled(next(folder.glob("t10k-images-*")))
    kept = np.concatenate([np.flatnonzero(labels == digit)[:each] for digit in np.unique(labels)])
    return [([images[k] for k in kept], labels[kept], tests[:1000], answers[:1000])]


def kanji(folder: Path) -> list[Trial]:
    return [(*labelled(folder / "kanji-train.npz"), *labelled(folder / "kanji-test.npz"))]


def kmnist(folder: Path, each: int | None = None) -> list[Trial]:
    """Of its test file: the first 5,000 images, or `each` of a class, against the last 1,000."""
    images, labels = labelled(folder / "kmnist-test-imgs.npz")
    kept = [k for k in range(5000) if not each or np.sum(labels[:k] == labels[k]) < each]
    return [([images[k] for k in kept], labels[kept], images[-1000:], labels[-1000:])]


def oracle(folder: Path) -> list[Trial]:
    """Of its test file: every sixth image, against the rest."""
    images, labels = labelled(folder / "t10k-images-idx3-ubyte.gz")
    train = np.flatnonzero(np.arange(len(images)) % 6 < 5)
    return [([images[k] for k in train], labels[train], images[5::6], labels[5::6])]


def alphabets(folder: Path) -> dict[str, list[list[np.ndarray]]]:
    """Omniglot's images, by alphabet, character and drawer."""
    found: dict[str, dict[str, dict]] = defaultdict(lambda: defaultdict(dict))
    for path in sorted(folder.glob("*.zip")):
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if name.endswith(".png") and "/._" not in name:
                    alphabet, character, file = name.split("/")[-3:]
                    found[alphabet][character][file] = np.asarray(Image.open(archive.open(name)))
    return {
        name: [[image for _, image in sorted(c.items())] for _, c in sorted(characters.items())]
        for name, characters in sorted(found.items())
    }


def omniglot(folder: Path, first_drawer: int = 0) -> list[Trial]:
    """20-way one-shot within each alphabet: five drawers each train for the next."""
    return [
        (
            [c[k] for c in characters[:20]],
            np.arange(20),
            [c[k + 1] for c in characters[:20]],
            np.arange(20),
        )
        for characters in alphabets(folder).values()
        if len(characters) >= 20
        for k in range(first_drawer, first_drawer + 10, 2)
    ]


def alphabet(folder: Path, name: str) -> Trial:
    """A random fifth of one Omniglot alphabet, against the rest."""
    characters = alphabets(folder)[name]
    images = [image for character in characters for image in character]
    labels = np.repeat(np.arange(len(characters)), len(characters[0]))
    return folds(images, labels)[0]


def folds(images: list, labels: np.ndarray) -> list[Trial]:
    labels, splits = np.array(labels), StratifiedKFold(5, shuffle=True, random_state=0)
    return [
        ([images[k] for k in train], labels[train], [images[k] for k in test], labels[test])
        for train, test in splits.split(labels, labels)
    ]


def arabic(folder: Path) -> list[Trial]:
    return [(*labelled(folder / "train.npz"), *labelled(folder / "test.npz"))]


def held_out(folder: Path) -> list[Trial]:
    """`train.npz` against the odd images of `test.npz`. The even ones are for tuning."""
    train, labels, test, truth = arabic(folder)[0]
    return [(train, labels, test[1::2], truth[1::2])]


def cipher(folder: Path, first_test: int = 3) -> list[Trial]:
    """The first two of each symbol, against the fourth, the sixth and so on."""
    parts = np.s_[:2], np.s_[first_test::2]
    symbols = [sorted(symbol.iterdir()) for symbol in sorted(folder.iterdir())]
    train, test = ([f for files in symbols for f in files[k]] for k in parts)
    labels, truth = (np.array([f.parent.name for f in files]) for files in (train, test))
    return [(train, labels, test, truth)]


def papyri(folder: Path) -> list[Trial]:
    """Letters from some documents, against letters from others."""
    parts = []
    for part in ("train", "test"):
        samples = list(read_samples([folder / part], SampleOptions(folder / f"{part}.csv")))
        parts += [[sample.image for sample in samples], np.array([each.label for each in samples])]
    return [tuple(parts)]


def first_of_each(trial: Trial, each: int) -> Trial:
    images, labels, *test = trial
    kept = np.concatenate([np.flatnonzero(labels == name)[:each] for name in np.unique(labels)])
    return [images[k] for k in kept], labels[kept], *test


def first_classes(trial: Trial, count: int | None) -> Trial:
    train, labels, test, truth = trial
    known, asked = (np.flatnonzero(np.isin(y, np.unique(labels)[:count])) for y in (labels, truth))
    return [train[k] for k in known], labels[known], [test[k] for k in asked], truth[asked]


def three_alphabets(folder: Path) -> list[Trial]:
    return [alphabet(folder, name) for name in ("Korean", "Japanese_(katakana)", "Sanskrit")]


class Experiment(NamedTuple):
    title: str
    folder: str
    protocol: Callable[[Path], list[Trial]]
    tuned_on: str

    def trials(self, data: Path) -> list[Trial]:
        return self.protocol(data / self.folder)


_TRAINING_PART, _OTHER_HALF = "its examples", "the other half of its tests"
EXPERIMENTS = {
    "letters": Experiment("Russian letters, photographed", "letters", held_out, _OTHER_HALF),
    "dig": Experiment("Dig-MNIST, from Kannada-MNIST", "kannada", held_out, _OTHER_HALF),
    "copiale": Experiment("Copiale cipher, 2 a class", "ciphers/copiale", cipher, "other images"),
    "arabic": Experiment("Arabic letters, 40 a class", "arabic", arabic, "its even tests"),
    "oracle": Experiment("Oracle-MNIST", "oracle", oracle, _TRAINING_PART),
    "papyri": Experiment("Greek letters on papyri", "papyri", papyri, _TRAINING_PART),
    "kanji": Experiment("Kuzushiji kanji, 16 a class", "kuzushiji", kanji, "in part"),
    "kmnist": Experiment("KMNIST", "kuzushiji", kmnist, _TRAINING_PART),
    "kmnist-5": Experiment("KMNIST, 5 a class", "kuzushiji", partial(kmnist, each=5), "in part"),
    "numerals": Experiment("Chinese numerals, 5 a class", "chinese-numerals", numerals, "yes"),
    "mnist": Experiment("MNIST", "mnist", mnist, "yes"),
    "mnist-4": Experiment("MNIST, 4 a class", "mnist", partial(mnist, each=4), "yes"),
    "omniglot-1": Experiment("Omniglot, one-shot, drawers 1 to 10", "omniglot", omniglot, "yes"),
    "omniglot-11": Experiment(
        "Omniglot, one-shot, drawers 11 to 20",
        "omniglot",
        partial(omniglot, first_drawer=10),
        "in part",
    ),
    "omniglot-16": Experiment("Omniglot, 16 a class", "omniglot", three_alphabets, "in part"),
}
