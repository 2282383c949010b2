"""`fermiscope reproduce`: rerun the dissertation's experiments."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from fermiscope._cli._console import note, show
from fermiscope._cli._options import AsJson
from fermiscope._cli._outputs import require_writable, write_output
from fermiscope._reproduce import EXPERIMENTS
from fermiscope._support.errors import FermiscopeError, naming


def reproduce(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="An experiment, or all. With none, they are listed."),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Use the dissertation's sizes, which take far longer.")
    ] = False,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for figures and data.")
    ] = Path("reproduced"),
    as_json: AsJson = False,
) -> None:
    """Rerun an experiment of the dissertation, save its data and draw its figure.

    Each point is saved when it is done. Run the same command again to resume.
    """
    if name is None:
        listed = {key: {"chapter": c, "shows": text} for key, (c, text) in EXPERIMENTS.items()}
        table = [[key, str(chapter), text] for key, (chapter, text) in EXPERIMENTS.items()]
        show({"experiments": listed}, [["Name", "Chapter", "Shows"], *table], as_json=as_json)
        return
    from fermiscope._support.checks import one_of

    one_of("The experiment", name, [*EXPERIMENTS, "all"])
    stems = {key: key + "-full" * full for key in (EXPERIMENTS if name == "all" else [name])}
    for stem in stems.values():
        _require_ours(out / f"{stem}.json", out / f"{stem}.png")

    done: dict[str, Any] = {}
    skipped: dict[str, str] = {}
    failed: dict[str, str] = {}
    for key, stem in stems.items():
        try:
            with naming(key):
                done[key] = _run(key, full, out, stem)
        except FermiscopeError as error:
            if name != "all":
                raise
            (skipped if _lacks_a_library(error) else failed)[key] = str(error)
            note(f"Left out {error}")
    table = []
    for key, record in done.items():
        table += [[key], *([f"  {k}", _number(v)] for k, v in record["findings"].items()), []]
    table += [[f"Left out: {', '.join(skipped | failed)}"]] if skipped or failed else []
    show({"experiments": done, "skipped": skipped, "failed": failed}, table, as_json=as_json)
    if failed:
        raise typer.Exit(1)


def _require_ours(data: Path, picture: Path) -> None:
    """The user names only the folder, which may hold a settings.json of another program."""
    from fermiscope._formats._files import writing

    for path in (picture, data):
        require_writable(path, path.suffix)
    with writing(data):
        is_ours = data.is_file() and b'"findings":' in data.read_bytes()
    if not is_ours and (taken := [path for path in (data, picture) if path.exists()]):
        raise FermiscopeError(
            f"{taken[0]}: was not written by this command, and would be overwritten. Move it, or "
            "choose another folder with --out."
        )


def _run(name: str, full: bool, out: Path, stem: str) -> dict[str, Any]:
    from fermiscope._reproduce._runner import experiment, measured

    module = experiment(name)
    size = module.FULL if full else module.DEFAULT
    rows, reused = measured(module.points(**size), out / "points", name)
    if reused:
        note(f"{name}: {reused:,} of {len(rows):,} points were in {out / 'points'} already")
    findings = {
        key: float(value) if value is not None and math.isfinite(value) else None
        for key, value in module.findings(rows).items()
    }
    record = {"chapter": EXPERIMENTS[name][0], "full": full, "size": size, "findings": findings}
    data, picture = out / f"{stem}.json", out / f"{stem}.png"
    write_output(data, json.dumps(record | {"rows": rows}, indent=1))
    write_output(picture, lambda file: module.draw(rows).savefig(file, format="png", dpi=100))
    return record | {
        "points": len(rows),
        "reused": reused,
        "data": str(data),
        "figure": str(picture),
    }


def _lacks_a_library(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, ImportError) or _lacks_a_library(error.__cause__)
    )


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:,.0f}" if value >= 1e4 else f"{value:.5g}"
