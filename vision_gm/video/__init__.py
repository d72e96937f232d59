"""Video stabilisation: each frame of a recording is placed on one of a few keyframes.

A keyframe is the average of a run of frames. `series/keyframe_tracing.py` runs these steps, and the
rest of `series/` then registers the keyframes to each other. Frames are compared on a "canvas": a
crop of the field of view, reduced if it is large. Lengths are canvas pixels unless stated.

survey.py               chooses the channel and the canvas, and turns frames into contrast images
fixed_pattern.py        estimates the pattern that is fixed to the camera, such as dust
motion_model.py         describes a frame's motion, from a shift to free bending
intensity_alignment.py  estimates that motion by cross-correlation and Lucas-Kanade
keyframes.py            the first pass, which averages the frames into keyframes
frame_verdict.py        tests whether a keyframe's vessels show in an aligned frame
tracking.py             the second pass, which places or refuses each frame
"""
