"""From an image of a character to its ink, and from that to its strokes."""
