"""The generated pages of the manual, as Markdown: one for each subpackage, and the commands."""

import functools
import inspect
import re
import textwrap

import typer.main
from docstrings import described_names, entries, sections

import fermiscope
from fermiscope._cli.main import app

from interface import description, public_objects, returned_objects, signature

_LISTS = {"Args": "Arguments", "Attributes": "Attributes", "Raises": "Raises", "Warns": "Warns"}
_WIDTH = 80


@functools.cache
def _objects_by_page():
    """{page: [(name as users write it, object)]}. Returned types go with their subpackage."""
    pages, page = {"fermiscope": []}, "fermiscope"
    for name, value in public_objects():
        if inspect.ismodule(value):
            page = name.partition(".")[2]
            pages[page] = []
        else:
            pages[page].append((name.replace("fermiscope", "fs", 1), value))
    for name, value in returned_objects():
        if "." not in name:
            package = value.__module__.split(".")[1]
            page = package if package in pages else "fermiscope"
        pages[page].append((name, value))
    return {page: objects for page, objects in pages.items() if objects}


def api_titles():
    """{path under docs: title}."""
    return {_path(page): _title(page) for page in _objects_by_page()}


def api_addresses():
    """{name such as "fs.plans.cover": its page and anchor}."""
    addresses = {title: path for path, title in api_titles().items()}
    for page, objects in _objects_by_page().items():
        for name, value in objects:
            anchor = name if value is not None else name.rpartition(".")[0]
            addresses[name] = f"{_path(page)}#{anchor}"
    return addresses


def api_pages():
    """(path under docs, text)."""
    for page, objects in _objects_by_page().items():
        module = fermiscope if page == "fermiscope" else getattr(fermiscope, page)
        names = dict(objects)
        outer = [(name, value) for name, value in objects if name.rpartition(".")[0] not in names]
        index = [f"| [`{_short(name)}`](#{name}) | {_summary(value)} |" for name, value in outer]
        parts = [f"# {_title(page)}", _docstring(description(module) or "")]
        parts.append("\n".join(["| Name | Summary |", "|---|---|", *index]))
        for name, value in outer:
            if page != "fermiscope" and getattr(fermiscope, _short(name), None) is value:
                parts += [_heading(name, "##"), f"The same as `fs.{_short(name)}`."]
                continue
            parts += _entry(name, value, "##")
            members = [pair for pair in objects if pair[0].rpartition(".")[0] == name]
            described = described_names(description(value))
            fields = [_short(field) for field, member in members if member is None]
            if others := [f"`{field}`" for field in fields if field not in described]:
                parts.append(f"Fields: {', '.join(others)}.")
            for member in members:
                parts += _entry(*member, "###") if member[1] is not None else []
        yield _path(page), "\n\n".join(parts)


def command_sections():
    group = typer.main.get_command(app)
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=f"fermiscope {name}")
        usage = " ".join(["fermiscope", name, *command.collect_usage_pieces(context)])
        yield f"## {name}\n\n```text\n{usage}\n```"
        yield _docstring(inspect.cleandoc(command.help or "").replace("\b\n", ""))
        records = filter(None, (option.get_help_record(context) for option in command.params))
        yield _definitions(records)


def _path(page):
    return f"reference/api/{page}.md"


def _title(page):
    return page if page == "fermiscope" else f"fs.{page}"


def _short(name):
    return name.rpartition(".")[2]


def _summary(value):
    opening = " ".join(description(value).partition("\n\n")[0].split())
    return _escaped(re.split(r"(?<=[a-z)]\.) (?=[A-Z`])", opening)[0])


def _heading(name, level):
    return f"{level} {_escaped(_short(name))} {{#{name} .api}}"


def _entry(name, value, level):
    call = name + signature(value)
    if len(call) > _WIDTH:
        inside = textwrap.wrap(signature(value)[1:-1], _WIDTH - 4, break_on_hyphens=False)
        call = "\n    ".join([f"{name}(", *inside]) + "\n)"
    return [
        _heading(name, level),
        f"```{{.python .signature}}\n{call}\n```",
        _docstring(description(value)),
    ]


def _docstring(text):
    parts = []
    for heading, body in sections(text):
        if heading:
            parts.append(f"{_LISTS.get(heading, heading)}\n{{: .section}}")
        is_list = heading in _LISTS and re.match(r"[\w*, .()]+:", body)
        parts.append(_definitions(entries(body)) if is_list else _prose(body))
    return "\n\n".join(parts)


def _definitions(pairs):
    return "\n\n".join(
        f"`{name}`\n:   {textwrap.indent(_prose(meaning), '    ').lstrip() or '&nbsp;'}"
        for name, meaning in pairs
    )


def _prose(text):
    """Examples and indented formulas become blocks of code. Lists and tables stay Markdown."""
    blocks = []
    for block in re.split(r"\n\s*\n|\n(?=>>> )(?<=:\n)", text):
        if block.lstrip().startswith(">>>"):
            code = re.sub(r" *# doctest:.*", "", textwrap.dedent(block))
            blocks.append(f"```pycon\n{code}\n```")
        elif block.startswith("    "):
            blocks.append(f"```text\n{textwrap.dedent(block)}\n```")
        elif re.search(r"^\|[-| :]+\|$", block, re.MULTILINE):
            blocks.append(_escaped(block, signs=r"[*_\[$<]"))
        else:
            # Markdown wants an empty line before a list.
            blocks.append(_escaped(re.sub(r":\n(?=- )", ":\n\n", block)))
    return "\n\n".join(blocks).replace("\n```\n\n```pycon\n", "\n")


def _escaped(text, signs=r"[*_\[$<|]"):
    """The signs of a formula in plain text, such as D[p,q] or a_p, must not be read as Markdown."""
    return re.sub(rf"(`[^`]*`)|\\?({signs})", lambda found: found[1] or f"&#{ord(found[2])};", text)
