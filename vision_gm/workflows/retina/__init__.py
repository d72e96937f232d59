"""The workflows of the commands for retina images, from input files to an output folder.

register_pair.py is ``vision-gm register``, and evaluate.py is ``vision-gm evaluate``. The other
modules are ``vision-gm series``, for a set of photographs and for the frames of a recording.
"""
