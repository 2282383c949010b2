"""The public interface, found by inspection: pinned by a test, and listed in the manual.

After adding a public name or option, run `python tools/interface.py` to pin it too.
"""

import dataclasses
import functools
import inspect
from pathlib import Path

import typer.main

import fermiscope
from fermiscope._cli.main import app

PINNED = Path(__file__).parents[1] / "tests" / "public_interface.txt"
ONLY_RETURNED = {"Comparison", "MeanField", "Partition", "Result", "SemidefiniteResult", "Solution"}
"""Users read these and never build them, so their constructors are no promise."""


def public_objects(module=fermiscope):
    """(dotted name, object) of every function, class and member, subpackages last."""
    found = [
        (f"{module.__name__}.{name}", getattr(module, name)) for name in sorted(module.__all__)
    ]
    for name, value in sorted(found, key=lambda pair: inspect.ismodule(pair[1])):
        yield name, value
        if inspect.ismodule(value):
            yield from public_objects(value)
        elif inspect.isclass(value) and (module is fermiscope or not _is_at_top(value)):
            if value.__name__ in ONLY_RETURNED and dataclasses.is_dataclass(value):
                shown = (field.name for field in dataclasses.fields(value) if field.name[0] != "_")
                yield from ((f"{name}.{field}", None) for field in shown)
            for member, attribute in inspect.getmembers(value):
                owner = next((base for base in value.__mro__ if member in vars(base)), object)
                is_ours = owner.__module__.startswith("fermiscope")
                is_field = member in getattr(value, "__dataclass_fields__", ())
                if is_ours and not is_field and not member.startswith("_"):
                    yield f"{name}.{member}", attribute


def _is_at_top(value):
    return value.__name__ in fermiscope.__all__ and getattr(fermiscope, value.__name__) is value


def signature(value):
    """Its parameters and defaults, or "" if it is not called."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return ""
    if getattr(value, "__name__", None) in ONLY_RETURNED:
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def description(value):
    if isinstance(value, property | functools.cached_property) or callable(value):
        text = inspect.getdoc(value) or ""
        is_automatic = dataclasses.is_dataclass(value) and text.startswith(f"{value.__name__}(")
        return "" if is_automatic else text
    return inspect.getdoc(value) if inspect.ismodule(value) else ""


def commands():
    """(name, its options)."""
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for option in command.params for flag in option.opts + option.secondary_opts)
        yield name, sorted(flag for flag in flags if flag.startswith("--"))


def listing():
    lines = [name + signature(value) for name, value in public_objects()]
    return lines + [f"fermiscope {name} {flag}" for name, flags in commands() for flag in flags]


if __name__ == "__main__":
    PINNED.write_text("\n".join(listing()) + "\n", "utf-8")
