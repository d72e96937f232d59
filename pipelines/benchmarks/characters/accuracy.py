"""Error of the default classifier beside HOG + SVM, and the recall of its shortlist.

--fonts names a folder of handwriting-style fonts, for the synthetic look-alike characters.
"""

import numpy as np
from sklearn.base import clone

import vision_gm as vg
from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.characters.synthetic import GROUPS, look_alikes
from pipelines.benchmarks.harness import arguments, print_table, timed
from vision_gm.classification.baselines import BASELINES, baseline_features
from vision_gm.classification.scores import read_inks

RECALL_QUERIES = 40


def ours(train: list, labels: np.ndarray, test: list) -> np.ndarray:
    return vg.GraphMatchingClassifier().fit(train, labels).predict(test)


def hog_svm(train: list, labels: np.ndarray, test: list) -> np.ndarray:
    known, unknown = (baseline_features(read_inks(x, "images"))["hog"] for x in (train, test))
    return clone(BASELINES["HOG + SVM"][1]).fit(known, labels).predict(unknown)


def error(classify: object, trials: list[sets.Trial]) -> float:
    return 100 * np.concatenate([classify(*trial[:3]) != trial[3] for trial in trials]).mean()


def alphabet_trials(name: str) -> list[sets.Trial]:
    characters = sets.alphabets(args.data / "omniglot")[name]
    images = [image for character in characters for image in character]
    return sets.folds(images, np.repeat(np.arange(len(characters)), len(characters[0])))[:1]


args = arguments(__doc__, "a folder that holds chinese-numerals/, omniglot/ and mnist/", fonts=None)
experiments = {
    "Chinese numerals": sets.numerals(args.data / "chinese-numerals"),
    "Omniglot, one-shot, drawers 1-10": sets.omniglot(args.data / "omniglot"),
    "Omniglot, one-shot, drawers 11-20": sets.omniglot(args.data / "omniglot", 10),
    "MNIST, 4 a digit": sets.mnist(args.data / "mnist", 4),
    "MNIST, all": sets.mnist(args.data / "mnist"),
    "Omniglot Korean, katakana and Sanskrit, 16 a class": [
        trial
        for name in ("Korean", "Japanese_(katakana)", "Sanskrit")
        for trial in alphabet_trials(name)
    ],
}
if args.fonts:
    groups = (look_alikes(group, args.fonts, seed=1) for group in GROUPS)
    experiments["synthetic look-alikes, 40 a class"] = [
        sets.folds(*g)[k] for g in groups for k in (0, 1)
    ]
print_table(
    ["error (%)", "test images", "vision-gm", "seconds", "HOG + SVM"],
    (
        [name, sum(len(t[3]) for t in trials), *timed(error, ours, trials), error(hog_svm, trials)]
        for name, trials in experiments.items()
    ),
)

train, labels, test, _ = experiments["MNIST, all"][0]
model = vg.GraphMatchingClassifier().fit(train, labels)
short = model.kneighbors(test[:RECALL_QUERIES], 1)[1], model.predict(test[:RECALL_QUERIES])
model.set_params(shortlist=None)
scores, neighbours = model.kneighbors(test[:RECALL_QUERIES])
print(
    f"\nshortlist on MNIST, {RECALL_QUERIES} queries: holds the nearest of all for "
    f"{np.mean(short[0][:, 0] == neighbours[:, 0]):.0%}, and gives the same class for "
    f"{np.mean(short[1] == model.classes_[model._vote(scores, neighbours).argmax(axis=1)]):.0%}"
)
