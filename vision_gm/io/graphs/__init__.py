"""Graph files: `read` tells the formats apart, and each has a reader."""
