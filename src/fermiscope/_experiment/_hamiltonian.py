"""Hamiltonians as plain arrays, as an experiment folder keeps them."""

from __future__ import annotations

import json
from collections.abc import Mapping

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.operators import MajoranaSum, MolecularHamiltonian, PauliSum, Sector
from fermiscope.operators._operator import Operator
from fermiscope.operators._origin import Origin

_FIELDS = {
    "molecular": (MolecularHamiltonian, ("one_body", "two_body", "constant", "spin_orbitals")),
    "majorana": (MajoranaSum, ("n_modes", "masks", "coefficients")),
    "pauli": (PauliSum, ("n_modes", "masks", "coefficients")),
}


def operator_to_arrays(operator: Operator) -> dict[str, Array]:
    kind = next(kind for kind, (cls, _) in _FIELDS.items() if isinstance(operator, cls))
    sector = json.dumps(operator.sector and operator.sector.to_dict())
    arrays = {name: np.asarray(getattr(operator, name)) for name in _FIELDS[kind][1]}
    if isinstance(operator, MolecularHamiltonian) and operator.origin is not None:
        arrays |= operator.origin._to_arrays()
    return arrays | {"kind": np.array(kind), "sector": np.array(sector)}


def operator_from_arrays(arrays: Mapping[str, Array]) -> Operator:
    cls, names = _FIELDS[str(arrays["kind"])]
    sector = json.loads(str(arrays["sector"]))
    fields = {name: arrays[name] if arrays[name].ndim else arrays[name].item() for name in names}
    if cls is MolecularHamiltonian:
        fields["origin"] = Origin._from_arrays(arrays)
    return cls(**fields, sector=Sector(**sector) if sector else None)
