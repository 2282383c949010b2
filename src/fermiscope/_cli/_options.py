"""Arguments and options that several commands take."""

import json
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fermiscope import plans
from fermiscope._support.errors import FermiscopeError

if TYPE_CHECKING:
    from fermiscope.operators import Sector
    from fermiscope.plans._core._plan import Plan


def parse_count(text: str | int) -> int:
    """A whole number, written as 1000, 1e7, 2.5e6 or 10_000_000."""
    digits = str(text).strip().replace("_", "")
    is_number = re.fullmatch(r"\+?[0-9]{1,30}(\.[0-9]{0,30})?([eE]\+?[0-9]{1,2})?", digits)
    if not is_number or Decimal(digits) != int(Decimal(digits)):
        raise typer.BadParameter(f"{text!r} is not a count. Write 1000, 1e7 or 10_000_000.")
    return int(Decimal(digits))


def count_option(*names: str, help: str) -> Any:
    return typer.Option(*names, parser=parse_count, metavar="COUNT", help=help)


AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="An experiment folder.")]
SkipDamaged = Annotated[
    bool, typer.Option("--skip-damaged", help="Leave out batches that cannot be read.")
]
NOISE_HELP = "none, bitflip:P, depolarizing:P, damping:P or readout:P01,P10."
GATE_NOISE_HELP = "With a circuit also gates:P, for a CZ error P, or a device's JSON file."
HAMILTONIAN_HELP = "An FCIDUMP file, an XYZ geometry, or another file of a Hamiltonian."


@dataclass(frozen=True)
class ClusterOptions:
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Work on the Dask cluster at this address."),
    ] = None
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, max=256, metavar="N", help="Work on a local Dask cluster of N processes."
        ),
    ] = None

    def client(self) -> AbstractContextManager[Any]:
        from fermiscope._support.cluster import connected

        return connected(self.scheduler, self.workers)


@dataclass(frozen=True)
class PlanOptions:
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=", ".join(name.replace("_", "-") for name in plans.__all__)
            + ". The default is matchgate, or with a circuit the cheapest for its energy.",
        ),
    ] = None
    shots: Annotated[int | None, count_option(help="The total, such as 1e7.")] = None
    error: Annotated[
        float | None,
        typer.Option(metavar="ENERGY", help="A standard error to reach, in place of --shots."),
    ] = None
    settings: Annotated[int | None, count_option(help="The number of circuits.")] = None
    calibration_shots: Annotated[
        int | None, count_option(help="Further shots with no preparation, to measure the noise.")
    ] = None
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="For the method, such as spin_adapted=false."),
    ] = None
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")
    ] = None

    def plan(
        self, target: object, *, default_shots: int, noise: object, sector: "Sector | None" = None
    ) -> "Plan":
        from fermiscope._workflows._planning import make_plan

        is_sized = self.shots is not None or self.error is not None
        chosen = {
            "method": self.method or "matchgate",
            "shots": self.shots if is_sized else max(default_shots, self.settings or 0),
            "error": self.error,
            "settings": self.settings,
            "seed": self.seed,
            "sector": sector,
            "noise": noise,
        }
        options = self.method_options({*chosen})
        if self.calibration_shots:
            options["calibration_shots"] = self.calibration_shots
        return make_plan(target, **chosen, **options)  # type: ignore[arg-type]

    def method_options(self, reserved: set[str]) -> dict[str, Any]:
        options = dict(map(_method_option, self.option or []))
        if twice := sorted({"hamiltonian", *reserved} & set(options)):
            raise FermiscopeError(f"{twice[0]} is not set through --option. See --help.")
        return options


def _method_option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise FermiscopeError(f"Cannot read --option {text!r}. Write NAME=VALUE.")
    try:
        parsed = json.loads(value.lower())
    except (ValueError, RecursionError):
        parsed = value
    return name.strip().replace("-", "_"), parsed
