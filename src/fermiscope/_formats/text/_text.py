"""The one reader of text files, however they were saved."""

from __future__ import annotations

import codecs
import gzip
import math
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import format_bytes, require_memory

PathLike = str | os.PathLike[str]

BIT_ORDERS = ("left", "qiskit")
"""Where a string of bits or of Pauli letters has qubit 0: on the left, or on the right."""

MAX_FILE_BYTES = 2 * 10**9
MAX_LINE_LENGTH = 10**6
MAX_COMPRESSION = 200
_ALWAYS_UNPACKED = 5 * 10**7

COMMENT = r"(?<!#)#(?![A-Z/0]{3,8}[!?]|N/?[AV]\b|INF\b|IND\b|QNAN|#++[,;\t])"
"""A # that is not part of #DIV/0!, #N/A, #### or 1.#INF, which stand where a number should."""

_FENCE_OR_NOTE = re.compile(r"\A(?:\s*+(?:```\w*+|//.*+)$)++", re.MULTILINE)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, a workbook or an .npz file. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"BZh91": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x89HDF": "an HDF5 file. Give a text file",
    b"\x93NUMPY": "a NumPy array. Load it with numpy.load, and pass the array",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with: git lfs pull",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a pickle, which could run code if it were opened. Save its content as text",
    ),
}
# What word processors and web pages put in place of plain spaces and minus signs.
_LOOKALIKES = {"\ufeff\u200b": "", "\xa0\u2009\u202f": " ", "\u2212": "-", "\x85\u2028": "\n"}
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:[edq]([+-]?[0-9]++)|([+-][0-9]{3}))?", re.IGNORECASE
)


@dataclass(frozen=True)
class Text:
    """A decoded file, whose lines end in "\\n" and are numbered from 1."""

    name: str
    content: str

    def error(self, message: str, line: int | None = None) -> FermiscopeError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return FermiscopeError(f"{place}: {message}")

    def line_at(self, position: int) -> int:
        return self.content.count("\n", 0, position) + 1

    def blocks(self, start: int = 0) -> Iterator[tuple[int, str]]:
        """(number of its first line, text) for runs of whole lines, from character `start`."""
        content, line = self.content, self.line_at(start)
        while start < len(content):
            stop = start + MAX_LINE_LENGTH + 1
            if stop <= len(content) and (stop := content.rfind("\n", start, stop) + 1) == 0:
                raise self.error(
                    f"The line is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
                    "Check that the file kept its line ends.",
                    line,
                )
            block = content[start:stop]
            yield line, block
            start, line = stop, line + block.count("\n")

    def lines(self, *, comments: str = "#", start: int = 0) -> Iterator[tuple[int, str]]:
        """(number, trimmed line), without empty rows or what follows a character in `comments`."""
        for first, block in self.blocks(start):
            yield from filled_lines(block, first, comments)

    def number(self, word: str, line: int | None = None, *, decimal_comma: bool = False) -> float:
        """A finite number, in C's or Fortran's spelling."""
        value = parse_number(word.replace(",", ".") if decimal_comma else word)
        if value is None:
            raise self.error(
                f"Expected a finite number, but found {quoted(word)}. Correct it, or write the "
                "file again.",
                line,
            )
        return value

    def integer(self, word: str, line: int | None = None) -> int:
        """A whole number. Programs write 3 as 3.0 or 3e0, but 3.000 may mean three thousand."""
        if re.fullmatch(r"[+-]?[0-9]{1,18}", word):
            return int(word)
        if re.fullmatch(r"[1-9][0-9]{0,2}([.,' ][0-9]{3})+", word):
            raise self.error(
                f"{quoted(word)} may have a thousands separator or a decimal mark. Write whole "
                "numbers with digits alone.",
                line,
            )
        value = parse_number(word.replace(",", "."))
        if value is None or not value.is_integer() or abs(value) > 2**53:
            raise self.error(
                f"Expected a whole number, but found {quoted(word)}. Correct it, or write the "
                "file again.",
                line,
            )
        return int(value)


def filled_lines(block: str, first: int, comments: str) -> Iterator[tuple[int, str]]:
    for mark in comments:
        if mark in block:
            block = re.sub((COMMENT if mark == "#" else re.escape(mark)) + ".*", "", block)
    for number, line in enumerate(block.split("\n"), first):
        line = line.strip()
        if line.strip(",; \t"):
            yield number, line


def parse_number(word: str) -> float | None:
    """None unless `word` is a finite number. Fortran writes 1e-100 as 1D-100 or as 1.0-100."""
    if (match := _NUMBER.fullmatch(word.strip())) is None:
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if math.isfinite(value) else None


def quoted(word: object) -> str:
    """Part of a file, made short and harmless enough for a message."""
    shown = repr(word[:60] if isinstance(word, str) else word)
    return shown if len(shown) <= 50 else shown[:47] + "..."


def read_text(path: PathLike) -> Text:
    return decode(str(path), read_bytes(path))


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, unpacked if it is gzip."""
    if not isinstance(path, str | os.PathLike):
        raise FermiscopeError(f"Expected the path of a file, but received {type(path).__name__}.")
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            # A pipe has no size to check, and can be read only once.
            return _read_pipe(file)
        with file.open("rb") as stream:
            opener = gzip.open if stream.read(2) == b"\x1f\x8b" else open
        size = _unpacked_size(file) if opener is gzip.open else file.stat().st_size
        _require_size(file, size)
        with opener(file, "rb") as stream:
            return stream.read()
    except FermiscopeError:
        raise
    except FileNotFoundError:
        cause = "There is no such file. Check the path."
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        cause = f"The gzip data is damaged or cut short ({error}). Copy the file again."
    except (OSError, ValueError, RuntimeError) as error:
        cause = f"Cannot read it ({getattr(error, 'strerror', error)}). Give a readable file."
    raise FermiscopeError(f"{path}: {cause}")


def decode(name: str, data: bytes) -> Text:
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise FermiscopeError(f"{name}: This is {kind}.")
    encoding = _encoding(data)
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FermiscopeError(
                f"{name}: The {encoding.upper()} text is damaged or cut short. Save it as UTF-8."
            ) from None
        # Legacy code pages agree on ASCII, and only titles and comments hold anything else.
        content = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not content.isascii():
        for characters, plain in _LOOKALIKES.items():
            for character in characters:
                content = content.replace(character, plain)
    if match := _FENCE_OR_NOTE.match(content):  # Text that was pasted from a page.
        content = "\n" * match[0].count("\n") + content[match.end() :].rstrip().removesuffix("```")
    text = Text(name, content.removesuffix("\x1a"))  # DOS marks the end of a file.
    if (position := content.find("\0")) >= 0:
        raise text.error(
            "The file holds zero bytes, so it is binary or damaged. Give a text file.",
            text.line_at(position),
        )
    if not text.content or text.content.isspace():
        raise text.error("The file is empty. Check that it was written in full.")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return "utf-8"


def _unpacked_size(file: Path) -> int:
    """Counted, not kept, so that a small file cannot fill the memory."""
    size = 0
    with file.open("rb") as packed, gzip.open(packed) as unpacked:
        while size <= MAX_FILE_BYTES and (chunk := unpacked.read(2**20)):
            size += len(chunk)
            if size > max(_ALWAYS_UNPACKED, MAX_COMPRESSION * packed.tell()):
                raise FermiscopeError(
                    f"{file}: It unpacks to more than the limit of {MAX_COMPRESSION} times its "
                    "size. If that is as it should be, unpack it first."
                )
    return size


def _read_pipe(file: Path) -> bytes:
    if file.is_char_device():
        raise FermiscopeError(f"{file}: This is a device. Give a file or a pipe.")
    chunks: list[bytes] = []
    with file.open("rb") as stream:
        while chunk := stream.read(2**24):
            chunks.append(chunk)
            _require_size(file, sum(map(len, chunks)))
    return b"".join(chunks)


def _require_size(file: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FermiscopeError(
            f"{file}: The file holds more than the limit of {format_bytes(MAX_FILE_BYTES)}, "
            "once unpacked. Split it, or write a smaller one."
        )
    require_memory(3 * size, f"Reading {file}", "Split the file, or write a smaller one.")
