"""Character data sets: `samples` finds the files, and each format has a reader."""
