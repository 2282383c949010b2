"""The one error and the one warning that fermiscope raises about its input."""

import warnings


class FermiscopeError(ValueError):
    """Input that cannot be used. The message gives the place, the cause and the remedy."""


class FermiscopeWarning(UserWarning):
    """A result that is returned, but that should be looked at before it is trusted."""


def warn(message: str) -> None:
    warnings.warn(message, FermiscopeWarning, stacklevel=3)
