"""Classify handwritten characters by their nearest neighbours under a graph-matching score.

    pairwise.py            `pairwise_scores`, and a map of the stages.
    estimator.py           `GraphMatchingClassifier`, the scikit-learn estimator
    model.py               the fitted classifier behind the estimator and the commands
    parameters.py          the options that a user may set
    image_readings.py      from images to their readings, which are guesses at the character's ink
    examples.py            one reading of each training image, with its label and name
    packed_characters.py   the compact form in which examples and queries are held
    scoring/               the score of two characters
    embedding/             from a character to a feature vector, for the first stage
    neighbours/            the first stage, the search, the vote and its calibration
    experiment/            cross-validation, and the audit of labels
    piles/                 clustering and searching unlabelled characters
    pickles.py             opens estimators that earlier releases pickled

An *example* is a labelled training character, and a *query* is a character to be classified.
A *score* compares two characters, and lower is more alike. A *class score* rates one class for a
query, and higher is more likely. A class *code* is the index of a class among the sorted labels.
"""
