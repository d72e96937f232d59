"""Graphs in, assignment out. Knows nothing of images; one solver a file."""
