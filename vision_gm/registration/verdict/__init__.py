"""Whether a warp is right, as a whole and in its parts, and how far to trust it."""
