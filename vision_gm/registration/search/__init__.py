"""Finding the warp: poses, node matching, and the alignments that grow from them."""
