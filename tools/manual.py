"""MkDocs hooks: fill the reference from the docstrings, and put the examples in the site."""

import inspect
from pathlib import Path

from mkdocs.structure.files import File

from interface import description, public_objects, signature

EXAMPLES = Path(__file__).parents[1] / "examples"


def on_files(files, config):
    for path in EXAMPLES.glob("*.py"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri != "reference.md":
        return markdown.replace("](../examples/", "](examples/")
    parts, owner = [markdown, "## fermiscope"], None
    for name, value in public_objects():
        parent, _, short = name.rpartition(".")
        if inspect.ismodule(value):
            parts += [f"## {name}", description(value)]
            continue
        if parent != owner:
            parts.append(f"### {short}")
        owner = name if inspect.isclass(value) else owner
        parts.append(f"`{name.replace('fermiscope', 'fs', 1)}{signature(value)}`")
        if text := description(value):
            parts.append(f"```text\n{text}\n```")
    return "\n\n".join(parts)
