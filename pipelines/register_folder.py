"""Register every pair of a folder, and carry a point of each moving image to its fixed one.

    python pipelines/register_folder.py [FOLDER]

X_2 is registered to X_1; `vg.find_pairs` has other ways to pair. A second run resumes the first.
"""

import sys
from pathlib import Path

import vision_gm as vg

FOLDER = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "data" / "eyes"
OUTPUT = Path("results") / "folder"

if __name__ == "__main__":
    rows = vg.register_batch(FOLDER, OUTPUT)
    for row in rows:
        if row["status"] != "ok":
            print(f"{row['id']}: {row['status']}: {row['reason']}")
            continue
        transform = vg.load_transform(OUTPUT / row["transform"])
        height, width = transform.moving_shape
        x, y = transform([width / 2, height / 2])
        print(
            f"{row['id']}: the middle goes to ({x:.0f}, {y:.0f}); "
            f"typically good to {row['uncertainty_px']:.1f} px"
        )
    print(f"open {OUTPUT / 'report.html'}")
