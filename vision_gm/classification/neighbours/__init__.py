"""k-NN: the packed examples, the first stage, the search, the vote, its calibration."""
