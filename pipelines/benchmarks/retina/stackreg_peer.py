"""Steadies the frames of an .npy with rigid pystackreg, in an environment of its own.

It saves the aligned frames to a second path, and prints the seconds that finding the motion took.
"""

import sys
import time

import numpy as np
from pystackreg import StackReg

frames, peer = np.load(sys.argv[1]), StackReg(StackReg.RIGID_BODY)
start = time.perf_counter()
peer.register_stack(frames, axis=0, reference="first")
print(time.perf_counter() - start)
np.save(sys.argv[2], peer.transform_stack(frames, axis=0))
