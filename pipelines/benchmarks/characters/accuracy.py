"""Error of the default classifier beside its first stage alone and HOG, and its calibration."""

import numpy as np
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.characters.sheets import KINDS, on_sheet
from pipelines.benchmarks.characters.synthetic import GROUPS, look_alikes
from pipelines.benchmarks.harness import arguments, plot, print_table
from vision_gm.classification.experiment.baselines import BASELINES, baseline_features
from vision_gm.classification.model import Model, Parameters
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.reading import read_characters
from vision_gm.io.images.read import as_image
from vision_gm.threads import as_jobs


def usable(
    images: list, labels: np.ndarray, parameters: Parameters
) -> tuple[PackedCharacters, np.ndarray]:
    characters, faults = read_characters(
        ((image, "") for image in images), parameters.options, as_jobs(args.jobs)
    )
    return characters, np.delete(labels, list(faults))


def hog(train: PackedCharacters, labels: np.ndarray, test: PackedCharacters) -> np.ndarray:
    known, unknown = (
        baseline_features([s.ink(k) for k in range(len(s))])["hog"] for s in (train, test)
    )
    many = len(set(labels)) > 100
    model = (
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.3)
        if many
        else BASELINES["HOG + SVM"][1]
    )
    return clone(model).fit(known, labels).predict(unknown) if args.hog else labels[:1]


def outcomes(trial: sets.Trial, **keywords: object) -> np.ndarray:
    """For each test image: confidence, pairs matched, and if each of three ways has it wrong."""
    parameters = Parameters.of({"n_jobs": args.jobs, **keywords})
    (train, labels), (test, truth) = usable(*trial[:2], parameters), usable(*trial[2:], parameters)
    model = Model.fit(train, labels, parameters)
    found = list(model.search.find(test, parameters.search_options, as_jobs(args.jobs)))
    guesses = model.classes[[[f.classes[0], f.first_choice] for f in found]].T
    facts = np.transpose([[model.chances(f)[0], f.n_matched] for f in found])
    rows = np.column_stack([*facts, *(guesses != truth), hog(train, labels, test) != truth])
    return np.vstack([rows, *[[0, 0, 1, 1, 1]] * (len(trial[3]) - len(truth))])


def summary(name: str, trials: list[sets.Trial]) -> list:
    rows = np.vstack(list(map(outcomes, trials)))
    (confidence, _, wrong, *_), (_, matched, *errors) = rows.T, rows.mean(axis=0)
    gaps = np.bincount((10 * confidence).astype(int).clip(0, 9), confidence - 1 + wrong)
    kept = np.cumsum(wrong[np.argsort(-confidence)]) / np.arange(1, len(wrong) + 1)
    shares = np.arange(0, 51, 5)
    curves[name] = shares, 100 * kept[((1 - shares / 100) * len(kept)).astype(int) - 1]
    shown = [100 * error for error in errors[: 2 + bool(args.hog)]]
    return [name, len(rows), matched, np.abs(gaps).sum() / len(rows), curves[name][1][2], *shown]


def on_sheets(kind: str | None, remove_lines: bool) -> float:
    train, labels, test, truth = sets.kmnist(args.data / "kuzushiji")[0]
    rng = np.random.default_rng(args.seed)
    lined = [on_sheet(as_image(image), kind, rng) for image in test[:200]]
    trial = train[:400], labels[:400], lined, truth[:200]
    return 100 * outcomes(trial, remove_lines=remove_lines)[:, 2].mean()


args = arguments(
    __doc__, "the folder that holds the character sets", hog=1, fonts=None, seed=7, jobs=-1
)
omniglot, curves = args.data / "omniglot", {}
experiments = {
    "Kuzushiji kanji": sets.kanji(args.data / "kuzushiji"),
    "KMNIST": sets.kmnist(args.data / "kuzushiji"),
    "KMNIST, 5 a class": sets.kmnist(args.data / "kuzushiji", 5),
    "Oracle-MNIST": sets.oracle(args.data / "oracle"),
    "Chinese numerals": sets.numerals(args.data / "chinese-numerals"),
    "MNIST": sets.mnist(args.data / "mnist"),
    "MNIST, 4 a digit": sets.mnist(args.data / "mnist", 4),
    "Omniglot, one-shot, drawers 1-10": sets.omniglot(omniglot),
    "Omniglot, one-shot, drawers 11-20": sets.omniglot(omniglot, 10),
    "Omniglot, 16 a class": [
        sets.alphabet(omniglot, a) for a in ("Korean", "Japanese_(katakana)", "Sanskrit")
    ],
}
if args.fonts:
    groups = (look_alikes(group, args.fonts, seed=1) for group in GROUPS)
    experiments["Synthetic look-alikes"] = [trial for g in groups for trial in sets.folds(*g)]
columns = ["images", "matched", "calibration error", "error less 10%", "error (%)", "first stage"]
print_table(["", *columns, *["HOG"] * bool(args.hog)], (summary(*e) for e in experiments.items()))
shown = {name: curves[name] for name in ("Kuzushiji kanji", "KMNIST", "Oracle-MNIST")}
plot(args.output / "rejection.png", {"": shown}, "least confident images rejected (%)", "error (%)")
args.hog = 0
print_table(
    ["KMNIST error (%), on sheets", "lines removed", "lines kept"],
    ([kind or "plain", on_sheets(kind, True), on_sheets(kind, False)] for kind in (None, *KINDS)),
)
