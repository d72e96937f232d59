"""Fit a classifier to labelled characters, save it, and classify a folder of others.

    python pipelines/classify_folder.py [LABELLED UNKNOWN]

LABELLED has a subfolder of images for each class. With no arguments, every other example is held
back to play the unknown ones.
"""

import sys
from pathlib import Path

import vision_gm as vg

if sys.argv[1:]:
    labelled, unknown = map(Path, sys.argv[1:])
    known = sorted(labelled.glob("*/[!.]*"))
    queries = sorted(path for path in unknown.rglob("[!.]*") if path.is_file())
else:
    examples = sorted((Path(__file__).parents[1] / "data" / "characters").glob("*/*.png"))
    known, queries = examples[::2], examples[1::2]

model = vg.GraphMatchingClassifier().fit(known, [path.parent.name for path in known])
model.save("results/classifier.npz")

model = vg.GraphMatchingClassifier.load("results/classifier.npz")
for path, shares in zip(queries, model.predict_proba(queries), strict=True):
    guess = model.classes_[shares.argmax()]
    print(f"{path.parent.name}/{path.name}: {guess}, with {shares.max():.0%} of the vote")
