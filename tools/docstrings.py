"""Reads the public docstrings, and lists those that omit an argument or the result.

python tools/docstrings.py          # all
python tools/docstrings.py sync     # those whose name or module holds this word
"""

import inspect
import re
import sys
import textwrap

from interface import description, public_objects, returned_objects, signature

_HEADING = re.compile(
    r"^(Args|Attributes|Returns|Yields|Raises|Warns|Notes?|Examples?):(?:$| (?=\S))", re.MULTILINE
)


def sections(docstring):
    """(heading, text) in order. Text outside any section has the heading ""."""
    opening, *rest = _HEADING.split(docstring)
    yield "", opening.strip()
    for heading, text in zip(rest[::2], rest[1::2], strict=True):
        # A section ends at the first line that is not indented.
        inside, *after = re.split(r"\n(?=\S)", text, maxsplit=1)
        yield heading, textwrap.dedent(inside).strip()
        if after:
            yield "", after[0].strip()


def entries(text):
    """(names, meaning) for each "name: meaning" of a section. Indented lines go on with it."""
    for entry in re.split(r"\n(?=\S)", text):
        names, _, meaning = entry.partition(":")
        first, _, rest = meaning.partition("\n")
        yield names, f"{first.strip()}\n{textwrap.dedent(rest)}".strip()


def described_names(docstring):
    """The arguments and attributes that have an entry."""
    return {
        name
        for heading, body in sections(docstring)
        if heading in ("Args", "Attributes")
        for names, _ in entries(body)
        for name in re.findall(r"\w+", names)
    }


def documented():
    """(dotted name, object) of all that can have a docstring, each object once."""
    seen = []
    for name, value in (*public_objects(), *returned_objects()):
        can_have_one = callable(value) or hasattr(value, "__get__") or inspect.ismodule(value)
        if can_have_one and not any(value is other for other in seen):
            seen.append(value)
            yield name, value


def omissions(value):
    """What the docstring of `value` leaves out."""
    if not (text := description(value)):
        return ["a docstring"]
    if not signature(value):
        return []
    described = described_names(text)
    call = inspect.signature(value)
    lacking = [
        name for name in call.parameters if name not in {"self", *described} and name[0] != "_"
    ]
    has_result = not inspect.isclass(value) and call.return_annotation not in (None, "None")
    if has_result and not {"Returns", "Yields"} & dict(sections(text)).keys():
        lacking.append("Returns")
    return lacking


def report(word=""):
    return [
        f"{name} lacks {', '.join(lacking)}"
        for name, value in documented()
        if word in f"{name} {getattr(value, '__module__', '')}" and (lacking := omissions(value))
    ]


if __name__ == "__main__":
    lines = report(*sys.argv[1:2])
    print("\n".join(lines) or "Nothing is missing.")
    sys.exit(bool(lines))
