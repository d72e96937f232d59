"""Why a sheet cannot be cut as it was asked to be."""


class NoGrid(Exception):
    """Its message says what was found instead."""


class InBoxes(NoGrid):
    """The characters are in boxes of their own, with gaps or captions between them."""
