"""What a tailored plan is designed for: the energy, and any other observables, with weights."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import finite_array, one_of
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.plans._molecular._integrals import Integrals, joined, spin_free

_PROBES = 4
"""Random operators of one body, and as many of two, that stand for all the elements of the RDMs."""


def weighted_targets(
    hamiltonian: MolecularHamiltonian, observables: object, weights: ArrayLike | None
) -> Integrals:
    """The Hamiltonian and then each observable, times the square root of its weight."""
    listed = _flattened(observables)
    scales = finite_array("weights", 1.0 if weights is None else weights, float).ravel()
    if len(scales) not in (1, len(listed)) or (scales < 0).any():
        raise FermiscopeError(
            f"weights must be one number, or one for each of the {len(listed)} observables, and "
            f"none may be negative, but it is {weights!r}."
        )
    parts = [_checked(hamiltonian, "the Hamiltonian", hamiltonian.n_modes)]
    for number, weight in enumerate(np.broadcast_to(scales, len(listed))):
        part = _checked(listed[number], f"observable {number}", hamiltonian.n_modes)
        # A weight of 0 still asks that the settings determine the observable.
        parts.append(Integrals(*(np.sqrt(max(weight, 1e-12)) * array for array in part)))
    return joined(parts)


def _flattened(observables: object) -> list[object]:
    if isinstance(observables, Mapping):
        observables = list(observables.values())
    if isinstance(observables, np.ndarray) and observables.dtype == object:
        observables = observables.tolist()
    if isinstance(observables, list | tuple | Iterator):
        return [each for part in observables for each in _flattened(part)]
    return [] if observables is None else [observables]


def _checked(given: object, name: str, n_modes: int) -> Integrals:
    if isinstance(given, str):
        one_of("An observable that is given by name", given, ["rdm"])
        return _probes(n_modes // 2)
    if (part := spin_free(as_hamiltonian(given, n_modes=n_modes))) is None:
        raise FermiscopeError(
            "A tailored plan can be designed for real, spin-free one- and two-body operators, "
            f"but {name} is not one. Use the method matchgate, which measures any."
        )
    return part


def _probes(m: int) -> Integrals:
    """Their variances add up to about that of a typical operator whose integrals have norm 1."""
    rng, n_pairs = np.random.default_rng(0), m * (m + 1) // 2
    one, two = (rng.normal(size=(2 * _PROBES, size, size)) for size in (m, n_pairs))
    one[_PROBES:] = two[:_PROBES] = 0
    scale = 1 / np.sqrt(4 * _PROBES)
    return Integrals(np.zeros(len(one)), scale / m * (one + one.mT), scale / m**2 * (two + two.mT))
