"""The Fortran namelist that heads an FCIDUMP file."""

from __future__ import annotations

import re
from dataclasses import dataclass

from fermiscope._formats.text._text import MAX_LINE_LENGTH, Text, quoted

_START = re.compile(r"""^[ \t"]*[&$][ \t]*FCI(?:DUMP)?(?![A-Z0-9])""", re.IGNORECASE | re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<comment>[!#].*)
      | (?P<end>[&$][ \t]*END\b|[&$/](?![\w.]))
      | (?P<key>[A-Z]\w{0,62})[ \t]*(?P<part>\([0-9:, ]{1,20}\))?\s{0,80}=
      | (?P<value>'[^'\n]{0,200}'|[^\s,;=!#/&$"]+(?:/[A-Z/][^\s,]*)?)""",
    re.IGNORECASE | re.VERBOSE,
)
_INTEGRAL_LINE = re.compile(r"\(?[ \t]*[+-]?[0-9]*\.[0-9]\S*[ \t]+(\S+[ \t]+){3,5}[0-9]+[ \t]*$")


@dataclass(frozen=True)
class Namelist:
    """Upper-case keys, each with its line and its words. The integrals begin at `end`."""

    text: Text
    entries: dict[str, tuple[int, list[str]]]
    end: int

    def line(self, key: str) -> int | None:
        return self.entries[key][0] if key in self.entries else None

    def words(self, key: str) -> list[str]:
        """The values of `key`. One that is repeated, as in 4*1, appears once."""
        return [word.rpartition("*")[2] for word in self.entries.get(key, (0, []))[1]]

    def integer(self, key: str) -> int | None:
        if key not in self.entries:
            return None
        words = self.words(key)
        if len(words) != 1:
            raise self.text.error(
                f"{key} must be one number, but it is {quoted(','.join(words))}. Correct it.",
                self.line(key),
            )
        return self.text.integer(words[0], self.line(key))

    def flag(self, *keys: str) -> bool:
        """Whether any of `keys` is true, in Fortran's spelling, or a number other than 0."""
        words = [word for key in keys for word in self.words(key)]
        return any(re.match(r"\.?T|[+-]?0*[1-9]", word, re.IGNORECASE) for word in words)


def has_namelist(text: Text) -> bool:
    return _START.search(text.content, 0, MAX_LINE_LENGTH) is not None


def read_namelist(text: Text) -> Namelist:
    content = text.content
    if (start := _START.search(content, 0, MAX_LINE_LENGTH)) is None:
        raise text.error("There is no header. An FCIDUMP file begins with &FCI NORB=...")
    found: list[tuple[str, int, list[str]]] = []
    line, position, end = text.line_at(start.end()), start.end(), None
    for token in _TOKEN.finditer(content, start.end(), start.end() + MAX_LINE_LENGTH):
        new_lines = content.count("\n", position, token.start())
        line, position = line + new_lines, token.start()
        if token["end"]:
            rest = _rest_of_line(content, token.end())
            # Fortran ignores the rest of the line, but an integral there is meant to be read.
            end = token.end() + (0 if _INTEGRAL_LINE.match(rest.strip()) else len(rest))
            break
        if token["key"]:
            found.append((token["key"].upper() + (token["part"] or ""), line, []))
        elif token["value"]:
            if new_lines and _INTEGRAL_LINE.match(_rest_of_line(content, position)[:200]):
                end = position
                break
            if found:
                found[-1][2].append(token["value"])
    if end is None:
        raise text.error("The header never ends. Close it with &END or /.", line)
    entries: dict[str, tuple[int, list[str]]] = {}
    for key, line, words in found:
        if entries.setdefault(key, (line, words))[1] != words:
            raise text.error(f"The header gives {key} twice, with two values. Keep one.", line)
    return Namelist(text, entries, end)


def _rest_of_line(content: str, position: int) -> str:
    stop = content.find("\n", position)
    return content[position : stop if stop >= 0 else None]
