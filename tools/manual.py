"""MkDocs hooks: fill the reference from the docstrings, and put the examples in the site."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

from mkdocs.structure.files import File

from interface import commands, description, public_objects, returned_objects, signature

EXAMPLES = Path(__file__).parents[1] / "examples"


def on_files(files, config):
    for path in EXAMPLES.glob("*.py"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri != "reference.md":
        return markdown.replace("](../examples/", "](examples/")
    parts = [markdown, "## fermiscope", *_entries(public_objects())]
    parts += ["## What functions return", *_entries(returned_objects())]
    parts += ["## Commands", *(_command(name) for name, _ in commands())]
    return "\n\n".join(parts)


def _entries(objects):
    owner = None
    for name, value in objects:
        parent, _, short = name.rpartition(".")
        if inspect.ismodule(value):
            yield from (f"## {name}", description(value))
            continue
        if parent != owner:
            yield f"### {short}"
        owner = name if inspect.isclass(value) else owner
        yield f"`{name.replace('fermiscope', 'fs', 1)}{signature(value)}`\n{{: .signature}}"
        if text := description(value):
            yield _as_markdown(text)


def _as_markdown(docstring):
    """Arguments become a list, and the signs in equations stay as they are."""
    text = re.sub(r"(`[^`]*`)|([*_\[])", lambda found: found[1] or f"\\{found[2]}", docstring)
    prose, *listed = re.split(r"^(?:Args|Attributes):$", text, flags=re.MULTILINE)
    item = re.compile(r"^    ([\w\\, ]+):", re.MULTILINE)
    return "\n".join([prose, *(item.sub(r"- **\1**:", part) for part in listed)])


def _command(name):
    text = subprocess.check_output([sys.executable, "-m", "fermiscope", name, "--help"], text=True)
    return f"### fermiscope {name}\n\n```text\n{text}```"
