"""The character job: the stages in order, scores, estimator, experiments."""
