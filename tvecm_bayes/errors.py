"""The library's exception and warnings."""


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""


class SamplingWarning(UserWarning):
    """The draws may not represent the posterior. The message says what to change."""


class WeakEvidenceWarning(UserWarning):
    """The posterior is computed correctly, but the data say little about a regime or threshold."""
