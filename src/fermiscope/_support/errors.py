"""The one error and the one warning that fermiscope raises about its input."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class FermiscopeError(ValueError):
    """Input that cannot be used. The message gives the place, the cause and the remedy."""


class FermiscopeWarning(UserWarning):
    """A result that is returned, but that should be looked at before it is trusted."""


def warn(message: str) -> None:
    warnings.warn(message, FermiscopeWarning, stacklevel=3)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Begin the message of any error inside with the file or folder that it is about."""
    try:
        yield
    except FermiscopeError as error:
        if str(error).startswith(str(place)):
            raise
        raise FermiscopeError(f"{place}: {error}") from error
