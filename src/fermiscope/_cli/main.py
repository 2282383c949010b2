"""The entry point: the list of commands, and what happens to errors."""

import importlib
import sys
from typing import Annotated

import typer

import fermiscope
from fermiscope._cli._console import listening_to_library
from fermiscope._cli._groups import with_option_groups
from fermiscope._support.errors import FermiscopeError

COMMANDS = (
    "run",
    "plan",
    "circuits",
    "simulate",
    "ingest",
    "shadows",
    "estimate",
    "info",
    "compare",
    "partition",
    "sync",
    "reproduce",
)

_INTERRUPTED = 130
"""The status with which Typer exits on Ctrl-C."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in COMMANDS:
    _command = getattr(importlib.import_module(f"fermiscope._cli.{_name}"), _name)
    app.command(_name)(with_option_groups(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fermiscope {fermiscope.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Energies and reduced density matrices from noisy quantum computers, with honest error bars.

    Try `fermiscope run` first. An experiment is `plan`, then `simulate`, or `circuits` and
    `ingest`, then `estimate`.
    """


def main(arguments: list[str] | None = None) -> None:
    try:
        with listening_to_library():
            app(arguments, prog_name="fermiscope")
    except FermiscopeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            print("Interrupted. What was saved in a folder is kept.", file=sys.stderr)
        raise
    except MemoryError:
        print("Error: this machine ran out of memory. Try a smaller problem.", file=sys.stderr)
        sys.exit(2)
