"""Error of the default classifier beside that of each of its parts, and its calibration.

On the sets of raw paper, --labels adds the error with the labels alone in place of graph matching.
"""

import numpy as np

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.characters.outcomes import outcomes
from pipelines.benchmarks.harness import arguments, plot, print_table

RAW = ("Russian letters", "Dig-MNIST", "Copiale")


def summary(name: str, trials: list[sets.Trial]) -> list:
    parts = [outcomes(trial, n_jobs=args.jobs)[:5] for trial in trials]
    _, confidence, wrong, *alone = np.hstack(parts)
    gaps = np.bincount((10 * confidence).astype(int).clip(0, 9), confidence - 1 + wrong)
    kept = np.cumsum(wrong[np.argsort(-confidence)]) / np.arange(1, len(wrong) + 1)
    shares = np.arange(0, 51, 5)
    curves[name] = shares, 100 * kept[((1 - shares / 100) * len(kept)).astype(int) - 1]
    errors = [100 * each.mean() for each in (wrong, *alone)]
    if args.labels and name in RAW:
        errors.append(100 * outcomes(trials[0], n_jobs=args.jobs, method="labels").wrong.mean())
    return [name, len(wrong), np.abs(gaps).sum() / len(wrong), *errors]


args = arguments(__doc__, "the folder that holds the character sets", labels=1, jobs=-1)
omniglot, curves = args.data / "omniglot", {}
experiments = {
    "Russian letters": sets.held_out(args.data / "letters"),
    "Dig-MNIST": sets.held_out(args.data / "kannada"),
    "Copiale": sets.cipher(args.data / "ciphers/copiale"),
    "Arabic letters": sets.arabic(args.data / "arabic"),
    "Oracle-MNIST": sets.oracle(args.data / "oracle"),
    "Kuzushiji kanji": sets.kanji(args.data / "kuzushiji"),
    "KMNIST": sets.kmnist(args.data / "kuzushiji"),
    "KMNIST, 5 a class": sets.kmnist(args.data / "kuzushiji", 5),
    "Chinese numerals": sets.numerals(args.data / "chinese-numerals"),
    "MNIST": sets.mnist(args.data / "mnist"),
    "MNIST, 4 a digit": sets.mnist(args.data / "mnist", 4),
    "Omniglot, one-shot, drawers 1-10": sets.omniglot(omniglot),
    "Omniglot, one-shot, drawers 11-20": sets.omniglot(omniglot, 10),
    "Omniglot, 16 a class": [
        sets.alphabet(omniglot, a) for a in ("Korean", "Japanese_(katakana)", "Sanskrit")
    ],
}
columns = ["images", "calibration error", "error (%)", "matching alone", "first stage alone"]
print_table(["", *columns, "labels"], (summary(*each) for each in experiments.items()))
shown = {name: curves[name] for name in ("Kuzushiji kanji", "KMNIST", "Oracle-MNIST")}
plot(args.output / "rejection.png", {"": shown}, "least confident images rejected (%)", "error (%)")
