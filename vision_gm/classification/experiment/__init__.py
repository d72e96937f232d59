"""Cross-validation, with its folds and baselines."""
