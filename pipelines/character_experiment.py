"""The PATH paper's character experiment: k-NN on matching objectives, over alpha and k.

    python pipelines/character_experiment.py [FOLDER]

FOLDER has a subfolder of images for each class. Alpha 0 uses the links alone, and 1 the labels
alone. The best cell of the table flatters, since it is chosen on the folds that score it;
`vision-gm classify cv` nests that choice.
"""

import sys
from pathlib import Path

from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier

import vision_gm as vg

FOLDER = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "data" / "characters"
ALPHAS, KS = (0.0, 0.3, 0.6, 0.9, 1.0), (1, 3, 5)

images = sorted(FOLDER.glob("*/[!.]*"))
classes = [image.parent.name for image in images]
folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=10, random_state=0)

print("error (%)", *(f"  k = {k}" for k in KS))
for alpha in ALPHAS:
    scores = vg.pairwise_scores(images, method="path", metric="objective", alpha=alpha)
    voters = (KNeighborsClassifier(k, metric="precomputed") for k in KS)
    errors = (1 - cross_val_score(voter, scores, classes, cv=folds).mean() for voter in voters)
    print(f"alpha {alpha:.1f}", *(f"{100 * error:7.1f}" for error in errors))
