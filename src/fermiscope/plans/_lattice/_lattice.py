"""Shallow settings for hopping and density terms on a graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fermiscope._support.checks import Array, require_switches
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._circuit import Circuit
from fermiscope.noise._channels import Noise
from fermiscope.noise._device import Device
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import (
    checked_shots,
    least_shots,
    uniform_variances,
    weighted_shares,
)
from fermiscope.plans._kinds._gate_lists import GateLists
from fermiscope.plans._lattice._circuits import in_place, on_a_line, reading_circuit
from fermiscope.plans._lattice._colouring import colour_bonds, crossings
from fermiscope.plans._lattice._readings import Reading, Readings
from fermiscope.plans._lattice._terms import LatticeTerms
from fermiscope.plans._molecular._basis_rotation import CALIBRATION_SHARE, misreads_of
from fermiscope.plans._readout import readout_calibration, split_shots

MAX_BONDS = 10_000
_LEAST_FOR_DENSITIES = 0.2
"""Of the heaviest setting's shots, so that correlations are measured whatever the energy needs."""


def lattice(
    hamiltonian: object,
    *,
    shots: int,
    line: bool = False,
    noise: Noise | Device | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Shallow circuits for H = Σ_ij (t_ij a†i aj + h.c.) + any products of the densities n_i.

    The first setting has no gates. It reads the density terms, and every density and spin-z
    correlation. Each other setting reads bonds that share no mode: a Givens rotation by π/4, of
    two CZ gates, turns the hopping into n_i − n_j (Cade, Mineh, Montanaro and Stanisic, 2020).
    Two such bonds that cross in the order of the modes take one more CZ. A chain needs 3 settings,
    a square lattice 5 and a triangular one 7, or one more where odd loops force it. The settings
    keep the numbers of particles, so shots outside the sector are dropped.

    Args:
        hamiltonian: on any graph, with real or complex t_ij. The XX + YY couplings of a spin model
            count as hopping.
        shots: the total.
        line: join only the qubits j and j + 1, with fermionic swaps for the longer bonds. On a
            line of qubits that takes fewer gates than routing. By default gates join the two
            qubits of a bond, which suits a machine that is laid out like the lattice.
        noise: what the device is expected to have. Some of `shots` then calibrate the readout.
        calibration_shots: further shots for that, in place of a part of `shots`.
        seed: is recorded, for `Experiment.simulate`. The design does not depend on it.

    Returns:
        A plan whose shots give the energy, the hopping on each bond, and any product of densities.

    Raises:
        FermiscopeError: if the Hamiltonian has any other term, or over 10,000 bonds.

    Example:
        >>> import fermiscope as fs
        >>> plan = fs.plans.lattice(fs.hubbard(4), shots=10_000)
        >>> sorted(circuit.two_qubit_count for circuit in plan.circuits())
        [0, 6, 6]
    """
    operator = as_hamiltonian(hamiltonian)
    require_switches(line=line)
    sizes = split_shots(
        checked_shots(shots), calibration_shots, misreads_of(noise), CALIBRATION_SHARE
    )
    n, sector, terms = operator.n_modes, operator.sector, LatticeTerms.of(operator)
    if terms.foreign:
        raise FermiscopeError(
            "The method lattice needs hopping and density terms alone, but this Hamiltonian has "
            f"others, such as {terms.foreign}. Use the method tailored or commuting."
        )
    if len(terms.ends) > MAX_BONDS:
        raise FermiscopeError(
            f"The method lattice is limited to {MAX_BONDS:,} bonds, but this Hamiltonian has "
            f"{len(terms.ends):,}. Drop its smallest hopping terms, or use another method."
        )
    circuits, bonds = _settings(terms, n, line)
    score = Readings(n, bonds, terms.has_strings).solve([operator]).score(0)
    score = replace(score, target=operator.to_majorana())
    has_spin = n % 2 == 0 and not np.diff(terms.ends >= n // 2).any()
    keeps = [[0, n // 2], [n // 2, n]] if has_spin else [[0, n]]
    kept = [] if sector is None else sector._conserved(n)
    if sector is not None and sector.has_spin and not has_spin:
        kept = [(range(n), sector.particles or 0)]
    variances = uniform_variances(score, len(circuits), kept)
    spreads = np.sqrt(variances)
    spreads[0] = max(spreads[0], _LEAST_FOR_DENSITIES * spreads.max())
    counts = weighted_shares(sizes[0], spreads, least=least_shots(sizes[0], len(spreads)))
    return Plan(
        "lattice",
        n,
        GateLists(CircuitBatch._from_circuits(circuits)),
        counts,
        sector=sector,
        seed=seed,
        score=score,
        calibration=readout_calibration(n, n, sizes[1]),
        details={
            "variance": float((variances / counts).sum() * counts.sum()),
            "assumes_sector": sector is not None,
            "keeps": keeps,
            "line": line,
            "strings": terms.has_strings,
            "bonds": bonds,
        },
    )


def _settings(terms: LatticeTerms, n: int, line: bool) -> tuple[list[Circuit], list[Reading]]:
    colours = colour_bonds(terms.ends, n, crossings(terms.ends) & (terms.has_strings or line))
    graph: Array = np.zeros((n, n), bool)
    graph[*terms.ends.T] = graph[*terms.ends.T[::-1]] = True
    circuits, readings = [Circuit.from_gates([], n_qubits=n)], []
    for setting, colour in enumerate(np.unique(colours), 1):
        ends, phases = terms.ends[colours == colour], np.angle(terms.hopping[colours == colour])
        each = zip(ends.tolist(), phases.tolist(), strict=True)
        bonds = [Reading(setting, modes, phase, modes, []) for modes, phase in each]
        if line:
            steps, bonds = on_a_line(bonds, n, terms.has_strings)
        else:
            steps, bonds = in_place(bonds, graph, terms.has_strings)
        circuits.append(reading_circuit(steps, bonds, n))
        readings += bonds
    return circuits, readings
