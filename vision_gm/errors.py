"""The one exception that bad input raises."""


class InputError(ValueError):
    """An argument or file cannot be used. The message names it and the cause."""
