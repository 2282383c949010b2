"""Circuits that prepare pure Gaussian states from |0…0⟩.

In a pure Gaussian state any one mode is entangled with at most one other. A sweep of matchgates
brings that partner next to the first qubit, and the two are then done with. Run backward, that is a
layer of entangled pairs, at one entangler each, and then the sweeps: n(n−1)/2 entanglers in all,
half of what a whole unitary takes. A Slater determinant runs out of particles or holes sooner.
"""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import CZ, NAMES
from fermiscope.circuits.compilers._matchgates import lower
from fermiscope.gaussian._givens import Rotations, eliminate, entry_targets
from fermiscope.gaussian._matrices import NEGLIGIBLE, adjoint, majorana_form, orbital_part
from fermiscope.gaussian._network import from_majorana_rotations, from_orbital_rotations
from fermiscope.gaussian._state import GaussianState


def prepare(state: GaussianState, native: int) -> Circuit:
    state._require_pure("preparation circuit")
    n, covariance = state.n_modes, state.covariance
    covariance = covariance @ (3 * np.eye(2 * n) + covariance @ covariance) / 2  # Exactly pure.
    if (reflection := orbital_part(covariance)) is None:
        rest, pairs, rotations = _disentangle(covariance, 2)
        covariance, network = rest.real, from_majorana_rotations(rotations)
    else:
        rest, pairs, rotations = _disentangle(reflection, 1)
        covariance, network = majorana_form(rest), from_orbital_rotations(rotations)

    singles = sorted({*range(n)} - {*pairs} - {p + 1 for p in pairs})
    gates: list[tuple] = [("x", p) for p in singles if covariance[2 * p, 2 * p + 1] < 0]
    for p in pairs:
        pair = GaussianState(covariance[2 * p : 2 * p + 4, 2 * p : 2 * p + 4])
        gates += _entangled_pair(pair.to_vector(), p, native)
    return (Circuit.from_gates(gates, n_qubits=n) + lower(network, native)[0]).merged()


def _disentangle(covariance: Array, width: int) -> tuple[Array, list[int], Rotations]:
    """(a covariance of single modes and neighbouring pairs, where the pairs start, the way back).

    A mode is two Majoranas, or with `width=1` one orbital of the covariance's complex form.
    """
    matrix, n = covariance.astype(complex), len(covariance) // width
    pairs, sweeps = [], [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, complex))]
    mode = 0
    while mode < n - 1:
        own, edge = width * mode, width * (mode + 1)
        link = np.where(np.abs(matrix[edge:, own]) > NEGLIGIBLE, matrix[edge:, own], 0)
        if not link.any():
            mode += 1
            continue
        partner = _partner(matrix, link / np.linalg.norm(link), own, edge)
        rows = np.arange(n - mode - 2, 0, -1)
        targets = entry_targets(rows[:, None] * [1, 0, 0] + [0, 0, 1], width)
        for _ in range(2):  # Rotate the rows, and then the columns in the same way.
            both = np.ascontiguousarray(np.hstack([partner, matrix[edge:]])[None])
            cosines, sines = eliminate(both, targets)
            matrix[edge:] = both[0, :, width:]
            matrix = adjoint(matrix)
        pairs.append(mode)
        sweeps.append((edge + targets[:, 0] - 1, cosines[0], sines[0]))
        mode += 2
    axes, cosines, sines = (np.concatenate(part)[::-1].copy() for part in zip(*sweeps, strict=True))
    return matrix, pairs, Rotations(axes, cosines[None], sines[None], np.ones((1, len(matrix))))


def _partner(matrix: Array, direction: Array, own: int, edge: int) -> Array:
    """Columns that span the mode entangled with the one at `own`.

    A weak link gives its direction to few digits. What matters is that the covariance keeps the two
    modes to themselves, so there the partner is taken from the covariance's image of the direction.
    """
    image = matrix[edge:, edge:] @ direction
    if edge - own == 1:
        return (direction + 1j * np.copysign(1, matrix[own, own].imag) * image)[:, None]
    is_weak = abs(matrix[own, own + 1]) > 0.5
    return np.column_stack([direction, image if is_weak else matrix[edge:, own + 1]])


def _entangled_pair(amplitudes: Array, p: int, native: int) -> list[tuple]:
    """Make a state with the right Schmidt values by one entangler, then turn each qubit."""
    left, (large, small), right = np.linalg.svd(amplitudes.reshape(2, 2).T)
    if native == CZ:
        gates = [("ry", p, 2 * np.arctan2(small, large)), ("h", p + 1)]
        made = np.array([[large, large], [small, -small]])
    else:
        cosine, sine = np.sqrt(2 * large * small), large - small
        gates = [("ry", p, 2 * np.arctan2(sine, cosine)), ("x", p + 1)]
        made = np.array([[0, cosine], [1j * cosine, np.sqrt(2) * sine]])
    made_left, _, made_right = np.linalg.svd(made)
    turns = np.array([left @ adjoint(made_left), right.T @ made_right.conj()])
    first, second = su2.to_angles(su2.from_matrices(turns))
    return [*gates, (NAMES[native], p, p + 1), ("u", p, *first), ("u", p + 1, *second)]
