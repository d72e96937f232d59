"""Applying a transform, or the motion of a series, to files: images, tables and outlines."""
