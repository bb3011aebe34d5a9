"""The one error that this package reports without a traceback."""


class ResultsError(ValueError):
    """A file or a request that cannot be analysed. The message names the cause and the cure."""
