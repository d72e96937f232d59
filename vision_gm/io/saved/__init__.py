"""The formats in which vision-gm stores transforms and classifiers."""
