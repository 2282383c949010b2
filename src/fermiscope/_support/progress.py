"""Progress of long work. It is silent unless a caller, such as the command, listens."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float], AbstractContextManager[Advance]]

_BAR_AFTER_SECONDS = 0.5
_LINE_EVERY_SECONDS = 5.0
"""Where standard error is a file, progress is a plain line now and then."""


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


def quietly() -> AbstractContextManager[None]:
    """For the parts of work whose whole has its own progress."""
    return listening(_silent)


@contextmanager
def shown_on_a_terminal() -> Iterator[None]:
    """For work that takes minutes, where nobody listens yet."""
    is_free = _listener.get() is _silent and sys.stderr is not None and sys.stderr.isatty()
    with listening(on_stderr) if is_free else nullcontext():
        yield


@contextmanager
def on_stderr(label: str, total: float) -> Iterator[Advance]:
    done, last, bar = 0.0, time.monotonic(), None

    def advance(amount: float) -> None:
        nonlocal done, last, bar
        done, waited = done + amount, time.monotonic() - last
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)
        elif done >= total:
            return
        elif sys.stderr.isatty() and waited > _BAR_AFTER_SECONDS:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.add_task(label, total=total, completed=int(done))
            bar.start()
        elif waited > _LINE_EVERY_SECONDS:
            print(f"{label}: {done / total:.0%}", file=sys.stderr, flush=True)
            last = time.monotonic()

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


on_compile: list[Callable[[], None]] = []
"""Each is called, from any thread, when a kernel has to be compiled."""
