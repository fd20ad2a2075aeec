"""The error and the warning that users see. They live here because `maps` cannot import `ibm`."""


class InputError(ValueError):
    """Bad input, or a limit reached. The message names the cause and the remedy."""


class ModelWarning(UserWarning):
    """Something that may make a result differ from what its author expects."""
