"""Find a query's nearest examples, and turn them into a class and its probability.

    first_stage.py          ranks classes and examples cheaply, to say what is worth matching
    regression.py           the kernel ridge regression within the first stage
    candidates.py           picks as few examples as are needed to settle the class
    search.py               matches those, and lets the nearest vote
    voting.py               from the neighbours' scores to a class score, by kriging
    size_and_place.py       a further cue: the character's size and place in its image
    calibration.py          weighs the cues, and turns class scores into probabilities
    trials.py               fits that calibration, by classifying held-out examples
    reading_choice.py       picks an image's best reading, and decides whether the image is blank
    several_characters.py   detects two characters, or a text, in one image

`Model`, in ../model.py, puts these together.
"""
