"""Registering many images of one eye into one frame: visits, a montage's fields, or a video.

A series registers "keyframes". A photograph is its own keyframe, and the frames of a recording are
first averaged into a few (see `video/`). A "link" is an accepted registration of two keyframes. A
"montage" is a set of overlapping fields, and the "mosaic" is the picture that is blended from them.

register_series.py        the public `register_series`, and its result `Series`
image_source.py           reads the images from a list, a folder or a stack
frames_or_photographs.py  decides whether separate images are the frames of a video
placement.py              runs the stages below, to give each image a transform or a reason
keyframe_tracing.py       traces the keyframes, and notes on which keyframe each image lies
pairwise_links.py         registers enough pairs of keyframes to connect them
global_alignment.py       makes all overlaps agree, by running the next five files
spherical_eye_model.py    fits a sphere and cameras, which predict the overlaps
loop_closure.py           adds links at those predicted overlaps
joint_adjustment.py       solves for all the transforms at once
overlap_check.py          measures how well the vessels agree in each overlap
chained_uncertainty.py    propagates the links' uncertainties to each keyframe
refusal_reasons.py        says why an image is left out, and finds blurred frames
averaging.py              warps the images to the reference, and averages them
montage_projection.py     chooses the mosaic's canvas, and maps each image onto it
montage_blending.py       draws the mosaic: exposure, flare and seams
"""
