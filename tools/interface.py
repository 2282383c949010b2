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
from fermiscope._support.tables import load

PINNED = Path(__file__).parents[1] / "tests" / "public_interface.txt"
RETURNED = [
    "plans._partition._partition:Partition",
    "plans._partition._reduction:Reduction",
    "_workflows._comparison:Comparison",
    "_workflows._comparison:Cost",
    "_workflows.forecasting._table:Forecasts",
    "_workflows.forecasting._table:Forecast",
    "_workflows._mitigation_comparison:MitigationComparison",
    "circuits._batch:CircuitBatch",
    "gaussian._mean_field:MeanField",
    "gaussian._quadratic:NormalForm",
    "sync._semidefinite:SemidefiniteResult",
]
"""Functions return these. Their members are kept, and their names are not exported."""
NOT_BUILT = {"Circuit", "MajoranaSum", "PauliSum", "Plan", "Result", "Shots", "Solution"}
"""Users get these from functions and class methods, so their constructors are no promise."""
STORAGE = {
    "Circuit": "kinds qubits angles",
    "CircuitBatch": "kinds qubits angles starts",
    "MajoranaSum": "masks",
    "PauliSum": "masks",
    "Plan": "settings shares random twirled blocks score calibration",
}
"""Fields that say how a value is held, which may change."""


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
            yield from _members(name, value)


def returned_objects():
    for value in map(load, RETURNED):
        yield value.__name__, value
        yield from _members(value.__name__, value)


def _members(name, value):
    """Fields first, whose object is None."""
    ours = [base for base in value.__mro__[::-1] if base.__module__.startswith("fermiscope")]
    fields = {field: None for base in ours for field in inspect.get_annotations(base)}
    others = sorted({member for base in ours for member in vars(base)} - fields.keys())
    for member in [*fields, *others]:
        if member[0] != "_" and member not in STORAGE.get(value.__name__, "").split():
            yield f"{name}.{member}", None if member in fields else getattr(value, member)


def _is_at_top(value):
    return value.__name__ in fermiscope.__all__ and getattr(fermiscope, value.__name__) is value


def signature(value):
    """Its parameters and defaults, or "" if it is not called."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return ""
    if inspect.isclass(value) and (value.__name__ in NOT_BUILT or value in map(load, RETURNED)):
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
    lines = [name + signature(value) for name, value in (*public_objects(), *returned_objects())]
    return lines + [f"fermiscope {name} {flag}" for name, flags in commands() for flag in flags]


if __name__ == "__main__":
    PINNED.write_text("\n".join(listing()) + "\n", "utf-8")
