"""Register two images of one retina: find the warp between them, and accept or refuse it.

In reading order:

- register.py: `register`, which runs the whole job on two images.
- options.py: what a caller may choose.
- tracings.py: one image, with its tracings and graphs at several sizes.
- search/: the attempts that are tried in turn, until one is accepted.
- fit.py: RANSAC and ICP, which turn one attempt's matched nodes into a spline.
- alignment.py: that spline, with what was measured of it.
- verdict/: the measurements, the refusal of a pair and its reason, and the warp's uncertainty.
- result.py: `Registration`, the public result.
- align.py: `align`, the public stage that fits and judges a matching of the caller's own.
- change/: where two registered images differ.
- evaluation.py: the error of a transform against landmarks.
"""
