"""The one error and the one warning that the package raises on purpose."""


class AmemError(ValueError):
    """Bad input. The message is one line and names the cause."""


class AmemWarning(UserWarning):
    """The work went on, but part of the input was dropped or could not be stored."""
