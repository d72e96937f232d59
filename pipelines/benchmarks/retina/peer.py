"""Serves retinalysis-registration to the other recipes, a line of JSON for each pair.

It runs in an environment of its own, since the peer is AGPL and pins another OpenCV.
"""

import json
import sys
import time
from contextlib import redirect_stdout

import cv2
import numpy as np
from rtnls_registration import Registration, open_image

cv2.setNumThreads(1)
for line in sys.stdin:
    fixed, moving, points = json.loads(line)
    start = time.perf_counter()
    try:
        with redirect_stdout(sys.stderr):
            transform = Registration()(open_image(moving), open_image(fixed))
            mapped = np.asarray(transform.apply(np.array(points))).tolist()
    except Exception:  # The peer has no verdict: raising is its only way to refuse.
        mapped = None
    print(json.dumps([mapped, time.perf_counter() - start]), flush=True)
