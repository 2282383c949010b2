"""How every command reads a Hamiltonian."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fermiscope._support.errors import FermiscopeError

if TYPE_CHECKING:
    from fermiscope.operators import Sector
    from fermiscope.operators._operator import Operator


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

    def sector(self) -> "Sector | None":
        from fermiscope.operators import Sector

        if self.electrons is None:
            return None
        if not re.fullmatch(r"\s*[0-9]{1,9}\s*(,\s*[0-9]{1,9}\s*)?", self.electrons):
            raise FermiscopeError(
                f"Cannot read --electrons {self.electrons!r}. Write UP,DOWN, such as 5,5."
            )
        first, *second = map(int, self.electrons.split(","))
        return Sector(up=first, down=second[0]) if second else Sector(particles=first)

    def hamiltonian(self, path: Path) -> "Operator":
        from fermiscope._formats._hamiltonians import read_hamiltonian

        return read_hamiltonian(path, sector=self.sector(), basis=self.basis)
