"""The error that users are meant to read."""


class NekboostError(Exception):
    """Bad input or a failed precondition. The message names the cause and the remedy."""

    exit_code = 2
