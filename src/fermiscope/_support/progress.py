"""Progress of long work. The library is silent unless a caller, such as the command, listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float], AbstractContextManager[Advance]]


def _silent(label: str, total: float) -> AbstractContextManager[Advance]:
    return nullcontext(lambda amount: None)


_listener: ContextVar[Listener] = ContextVar("progress", default=_silent)


def progress(label: str, total: float) -> AbstractContextManager[Advance]:
    """`with progress("Simulating", shots) as advance: ...; advance(done_now)`."""
    return _listener.get()(label, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


on_compile: list[Callable[[], None]] = []
"""Each is called, from any thread, when a kernel has to be compiled."""
