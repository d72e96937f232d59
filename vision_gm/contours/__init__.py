"""From pixels to lines: the field of view, vessel centrelines and character strokes."""
