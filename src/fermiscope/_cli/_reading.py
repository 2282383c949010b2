"""How every command reads a Hamiltonian."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fermiscope._support.errors import FermiscopeError

if TYPE_CHECKING:
    from fermiscope.operators import Sector
    from fermiscope.operators._operator import Operator

WATER = Path(__file__).parents[1] / "data" / "water.xyz"


@dataclass(frozen=True)
class ReadOptions:
    electrons: Annotated[
        str | None,
        typer.Option(metavar="UP,DOWN", help="In place of the file's. One number is the total."),
    ] = None
    basis: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For a geometry: a basis set, such as sto-3g."),
    ] = None
    charge: Annotated[
        int | None, typer.Option(metavar="N", help="For a geometry: the total charge.")
    ] = None
    spin: Annotated[
        int | None, typer.Option(metavar="N", help="For a geometry: the unpaired electrons.")
    ] = None
    active_space: Annotated[
        str | None,
        typer.Option(
            metavar="ELECTRONS,ORBITALS",
            help="For a geometry: keep only these. 2:1,2,5 lists the orbitals, counted from 0.",
        ),
    ] = None
    spin_order: Annotated[
        str | None,
        typer.Option(metavar="ORDER", help="For terms: interleaved renumbers alternating spins."),
    ] = None
    bit_order: Annotated[
        str | None,
        typer.Option(metavar="ORDER", help="For words like XIZ: qubit 0 is left, or as in qiskit."),
    ] = None
    key: Annotated[
        str | None, typer.Option(metavar="NAME", help="For HamLib: which Hamiltonian of the file.")
    ] = None

    def sector(self) -> "Sector | None":
        from fermiscope.operators import Sector

        if self.electrons is None:
            return None
        first, *second = _numbers("--electrons", self.electrons, "UP,DOWN", least=1)
        return Sector(up=first, down=second[0]) if second else Sector(particles=first)

    def hamiltonian_or_water(self, path: Path | None) -> tuple["Operator", str]:
        """With its title."""
        if path is not None:
            return self.hamiltonian(path), path.name
        reading = replace(self, basis=self.basis or "sto-3g")
        return reading.hamiltonian(WATER), f"water, {reading.basis}"

    def hamiltonian(self, path: Path, *, n_modes: int | None = None) -> "Operator":
        from fermiscope._formats.hamiltonians._reader import read_hamiltonian

        return read_hamiltonian(
            path,
            sector=self.sector(),
            basis=self.basis,
            charge=self.charge,
            spin=self.spin,
            active_space=None if self.active_space is None else _active_space(self.active_space),
            n_modes=n_modes,
            spin_order=self.spin_order,
            bit_order=self.bit_order,
            key=self.key,
        )


def _active_space(text: str) -> Any:
    """4,4 counts electrons and orbitals. 2:1,2,5 and 2,[1,2,5] and :1,5 and 1,2,5 list them."""
    listed = re.fullmatch(r"([0-9]{1,9})?(?::|,?\[)([0-9,]+)\]?", text.replace(" ", ""))
    if not listed and text.count(",") < 2:
        return tuple(_numbers("--active-space", text, "ELECTRONS,ORBITALS"))
    electrons, words = (listed[1], listed[2].split(",")) if listed else (None, text.split(","))
    if not all(re.fullmatch(r" *[0-9]{1,9} *", word) for word in words):
        raise FermiscopeError(
            f"Cannot read --active-space {text!r}. Write ELECTRONS,ORBITALS, such as 4,4, or list "
            "the orbitals after the electrons, such as 2:1,2,5."
        )
    return electrons and int(electrons), [int(word) for word in words]


def _numbers(option: str, text: str, form: str, *, least: int = 2) -> list[int]:
    words = text.split(",")
    if not least <= len(words) <= 2 or not all(re.fullmatch(r" *[0-9]{1,9} *", w) for w in words):
        raise FermiscopeError(f"Cannot read {option} {text!r}. Write {form}, such as 4,4.")
    return [int(word) for word in words]
