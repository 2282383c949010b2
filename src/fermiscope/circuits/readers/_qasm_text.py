"""From an OpenQASM file or text to its statements, parsed by the reference parser `openqasm3`."""

from __future__ import annotations

import codecs
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits.readers._steps import require_nesting

MAX_BYTES = 16 * 2**20
MAX_STATEMENT = 2**20
"""The most characters of one statement, with its body if it has one."""

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|(\Z))', re.DOTALL)
_VERSION = re.compile(r"\s*OPENQASM\s+([0-9.]+)\s*;")
_MARKS = re.compile(r"^ *#?pragma\b[^\n]*|[;{}\[\]]", re.MULTILINE)
_NUMBER = re.compile(r"(?<![\w.$])(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?(?![\w.])", re.ASCII)
_PLAIN_CALL = re.compile(
    r"(?!delay|for)[^\W\d]\w*+\s*+(?:\([^{}]*\))?[\w\s,\[\]$]*(?:\]|\$\d+)\s*;"
)
_LATER_KEYWORDS = re.compile(
    r"\b(def|cal|defcal|extern|box|let|break|continue|else|end|return|for|while|in|switch|case|"
    r"default|input|output|const|readonly|mutable|qubit|bool|bit|int|uint|float|angle|complex|"
    r"array|void|duration|stretch|gphase|inv|pow|ctrl|negctrl|delay|durationof|true|false|im)\b"
)


def source_text(source: object) -> tuple[str, str]:
    """(what messages call it, the text). A string is a path unless it looks like a program."""
    if isinstance(source, str) and re.search(r"[;\n]|^\s*(OPENQASM\s|$)", source):
        _require_length(len(source))
        return "OpenQASM", source
    if not isinstance(source, str | os.PathLike):
        raise FermiscopeError(
            f"Expected OpenQASM text or the path of a file, but received {type(source).__name__}."
        )
    try:
        with Path(source).expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FermiscopeError(f"{source}: Cannot read the file: {reason}.") from None
    _require_length(len(content), f"{source}: ")
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-8"  # A byte of another encoding does no harm in a comment.
    text = content.decode(encoding, "replace")
    if "\0" in text:
        raise FermiscopeError(f"{source}: This is not OpenQASM text. Save it as plain UTF-8.")
    return str(source), text


def _require_length(length: int, place: str = "") -> None:
    if length > MAX_BYTES:
        raise FermiscopeError(f"{place}An OpenQASM program may take {MAX_BYTES >> 20} MiB at most.")


def cleaned(text: str) -> tuple[int, str]:
    """(the major version, the statements in the grammar of version 3, on their own lines)."""

    def blank(match: re.Match[str]) -> str:
        if match[2] is not None:
            line = text.count("\n", 0, match.start()) + 1
            raise FermiscopeError(f"line {line}: This comment is never closed with */.")
        return match[1] or " " + "\n" * match[0].count("\n")

    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    text = re.sub(r"[^\S\n]", " ", _COMMENT.sub(blank, text))
    if not (header := _VERSION.match(text)):
        version = 2 if "qelib1.inc" in text else 3
    elif (major := header[1].partition(".")[0]) in ("2", "3"):
        version, text = int(major), "\n" * header[0].count("\n") + text[header.end() :]
    else:
        raise FermiscopeError(f"This is OpenQASM {header[1]}, but only 2 and 3 can be read.")
    # Qiskit writes its global phase as a gate on no qubits, which the grammar does not allow.
    if phase := re.search(r"\bgate global_phase\(\w+\) *\{[^{}]*\}", text):
        text = text.replace(phase[0], "\n" * phase[0].count("\n"))
        text = re.sub(r"\bglobal_phase\(", "gphase(", text)
    if version == 2:
        text = _LATER_KEYWORDS.sub(r"\1_", text).replace("^", "**")
    return version, text


def statements(text: str) -> Iterator[tuple[int, str]]:
    """(the line where it starts, the text) of each statement that is inside no other."""
    start, depth, line = 0, 0, 1
    for mark in _MARKS.finditer(text):
        depth += (mark[0] in "{[") - (mark[0] in "}]")
        if depth > 0 or (mark[0] == "]" and depth == 0):
            continue
        whole = text[start : mark.end()]
        part = whole.lstrip()
        if mark[0] == "}" and re.fullmatch(r"(for\b[^{}]*\bin\s*|[^{}]*=\s*)\{[^;]*", part):
            continue  # The braces held a set of values.
        if part != ";":
            yield line + whole.count("\n", 0, len(whole) - len(part)), part
        start, depth, line = mark.end(), 0, line + whole.count("\n")
    if rest := text[start:].strip():
        yield text.count("\n", 0, text.index(rest, start)) + 1, rest


class Parser:
    """The reference parser takes a millisecond for a gate. So it sees each shape of call once."""

    def __init__(self) -> None:
        self._shapes: dict[str, list[Any]] = {}

    def __call__(self, statement: str) -> tuple[list[Any], dict[str, Any]]:
        """Syntax trees, and the values of the names that stand for numbers in them."""
        if len(statement) > MAX_STATEMENT:
            raise FermiscopeError(f"A statement may have {MAX_STATEMENT:,} characters at most.")
        if not _PLAIN_CALL.fullmatch(statement):
            return _parsed(statement), {}
        numbers: dict[str, Any] = {}

        def name(match: re.Match[str]) -> str:
            word, is_whole = f"__{len(numbers)}__", match[0].isdigit() and len(match[0]) < 19
            numbers[word] = int(match[0]) if is_whole else float(match[0])
            return word

        if (shape := _NUMBER.sub(name, statement)) not in self._shapes:
            self._shapes[shape] = _parsed(shape)
        return self._shapes[shape], numbers


def _parsed(statement: str) -> list[Any]:
    from antlr4 import CommonTokenStream, InputStream
    from antlr4.error.ErrorListener import ErrorListener
    from openqasm3 import parser

    class Refusal(ErrorListener):
        def syntaxError(self, _: Any, token: Any, line: int, *rest: Any) -> None:
            found = "a stray character" if token is None else repr(token.text[:40])
            found = "its end" if found == "'<EOF>'" else re.sub(r"__\d+__", "number", found)
            where = f", {line - 1} line(s) further on" * (line > 1)
            raise FermiscopeError(
                f"This is not valid OpenQASM: it cannot be read at {found}{where}. Look for a "
                "missing semicolon, comma or bracket, or a file that was cut short."
            )

    depths = itertools.accumulate((mark in "([{") - (mark in ")]}") for mark in statement)
    require_nesting(max(depths, default=0))
    # `openqasm3.parse` would print its complaints, and raise an error that does not say where.
    lexer = parser.qasm3Lexer(InputStream(statement))
    grammar = parser.qasm3Parser(CommonTokenStream(lexer))
    for stage in (lexer, grammar):
        stage.removeErrorListeners()
        stage.addErrorListener(Refusal())
    try:
        return parser.QASMNodeVisitor().visitProgram(grammar.program()).statements
    except FermiscopeError:
        raise
    except (parser.QASM3ParsingError, ValueError) as error:
        reason = re.sub(r"^L\d+:C\d+: ", "", str(error))
        raise FermiscopeError(f"This is not valid OpenQASM: {reason}.") from None
