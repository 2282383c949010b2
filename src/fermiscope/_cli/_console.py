"""Results go to standard output. Progress, notes and warnings go to standard error."""

import codecs
import functools
import io
import json
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from fermiscope._support.errors import FermiscopeError, FermiscopeWarning
from fermiscope._support.progress import listening, on_compile, on_stderr

_IN_ASCII = {"±": "+/-", "Γ": "Gamma", "−": "-", "×": "x", "²": "^2", "⟨": "<", "⟩": ">"}

_warnings: list[str] = []


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show(record: Mapping[str, Any], rows: Sequence[Sequence[str]], *, as_json: bool) -> None:
    """Print `record` as JSON, or else `rows` as aligned columns. An empty row is a blank line."""
    try:
        print(_json({**record, "warnings": _warnings}) if as_json else _columns(rows), flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        sys.stdout = io.StringIO()  # Or Python would try again as it exits.
        raise FermiscopeError(
            f"The result cannot be printed ({error.strerror}). Send standard output elsewhere."
        ) from error


def _json(record: Mapping[str, Any]) -> str:
    """JSON has no NaN or infinity, so those become null."""
    finite = json.loads(json.dumps(record, default=_plain), parse_constant=lambda name: None)
    return json.dumps(finite, indent=2)


def _columns(rows: Sequence[Sequence[str]]) -> str:
    widths: dict[int, int] = {}
    for row in rows:
        for column, cell in enumerate(row[:-1]):
            widths[column] = max(widths.get(column, 0), len(cell))
    lines = ("  ".join(cell.ljust(widths.get(i, 0)) for i, cell in enumerate(row)) for row in rows)
    return "\n".join(line.rstrip() for line in lines).rstrip()


def _plain(value: Any) -> Any:
    if hasattr(value, "stderr"):
        return {name: getattr(value, name) for name in ("value", "stderr", "systematic", "error")}
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _spelled_out(error: UnicodeError) -> tuple[str | bytes, int]:
    """For a terminal that lacks a character. Undecoded bytes of a path go back as they came."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff" and not error.encoding.startswith(("utf-16", "utf-32")):
        return character.encode(errors="surrogateescape"), error.start + 1
    return _IN_ASCII.get(character, "?"), error.start + 1


@contextmanager
def listening_to_library() -> Iterator[None]:
    @functools.cache
    def mention_compiling() -> None:
        note("Compiling kernels. This takes up to a minute, and only the first time.")

    def show_warning(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if str(message) not in _warnings:
            note(f"Warning: {message}")
            if issubclass(category, FermiscopeWarning):
                _warnings.append(str(message))

    codecs.register_error("fermiscope", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fermiscope")
    _warnings.clear()
    on_compile[:] = [mention_compiling]
    with warnings.catch_warnings(), listening(on_stderr):
        warnings.simplefilter("always", FermiscopeWarning)
        warnings.showwarning = show_warning  # type: ignore[assignment]
        try:
            yield
        finally:
            on_compile.clear()
