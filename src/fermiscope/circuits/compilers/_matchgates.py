"""Networks of matchgates as native gates: two CZ or two √iSWAP for each, or fewer.

A matchgate is single-qubit gates around the core exp(−i(a XX + b YY)/2), with 0 ≤ b ≤ a ≤ π/2. Each
becomes three layers of single-qubit gates, of shape (3, 2, ...), with an entangler between layers.
"""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._gates import ABSENT, CZ, U, merge_gates
from fermiscope.gaussian._matrices import NEGLIGIBLE
from fermiscope.gaussian._network import Network

_SINGLE_SLOTS = [0, 1, 3, 4, 6, 7]
_SLOT_QUBITS = np.array([[0, 0], [1, 1], [0, 1]] * 3)[:8]
_CHUNK = 2**13
"""Matchgates at a time, so that the working arrays stay in the cache."""


def lower(network: Network, native: int, *, prune: bool = True) -> CircuitBatch:
    """A circuit for each setting. With `prune` off, they differ only in their angles."""
    n_settings, n_qubits = network.phases.shape
    last_qubits = np.arange(n_qubits)[:, None] + [0, 0]
    qubits = np.vstack([(network.bonds[:, None, None] + _SLOT_QUBITS).reshape(-1, 2), last_qubits])
    step, parts = 1 + _CHUNK // (len(network.bonds) + n_qubits), []
    for start in range(0, max(n_settings, 1), step):
        even, odd, phases, flips = (field[start : start + step] for field in network[1:])
        kinds, gates = _slots(even.reshape(-1, 2), odd.reshape(-1, 2), native, prune)
        last = su2.product(su2.only_if(flips, su2.X), su2.rotation(su2.Z, phases))
        shape = len(phases), 8 * len(network.bonds)
        kinds = np.hstack([kinds.reshape(shape), np.full(phases.shape, U)])
        gates = np.hstack([gates.reshape(*shape, 2), last])
        parts.append(merge_gates(n_qubits, kinds, qubits, gates, prune=prune))
    return CircuitBatch._from_counts(n_qubits, *map(np.concatenate, zip(*parts, strict=True)))


def _slots(even: Array, odd: Array, native: int, prune: bool) -> tuple[Array, Array]:
    """The eight kinds and gates of each matchgate."""
    before, a, b, after = _cores(even, odd)
    layers = _two_cz(a, b) if native == CZ else _two_sqrt_iswap(a, b)
    kinds = np.tile(np.array([U, U, native] * 3, np.uint8)[:8], (len(a), 1))
    if prune:
        special, one_gate = _ONE_CZ if native == CZ else _ONE_SQRT_ISWAP
        needs_one = np.abs(a - special[0]) + np.abs(b - special[1]) < NEGLIGIBLE
        needs_none = a < NEGLIGIBLE
        layers[:, :, needs_one] = one_gate[:, :, None]
        layers[:, :, needs_none] = su2.IDENTITY
        kinds[needs_none, 2] = kinds[needs_one | needs_none, 5] = ABSENT
    layers[0], layers[2] = su2.product(layers[0], before), su2.product(after, layers[2])
    gates = np.zeros((len(a), 8, 2), complex)
    gates[:, _SINGLE_SLOTS] = layers.reshape(6, -1, 2).swapaxes(0, 1)
    return kinds, gates


def _cores(even: Array, odd: Array) -> tuple[Array, Array, Array, Array]:
    """(before, a, b, after), where `before` and `after` have a row for each of the two qubits."""
    # Z on either qubit, XX and YY act on the even and odd halves as (Z, ±Z), (X, X) and (−X, X).
    theta, phi, lam = su2.euler_angles(np.stack([even, odd]))
    to_qubits = np.array([[1, 1], [1, -1]]) / 2
    before = su2.rotation(su2.Z, to_qubits @ (lam - np.pi / 2))
    after = su2.rotation(su2.Z, to_qubits @ (phi + np.pi / 2))
    a, b = (theta[1] + theta[0]) / 2, (theta[1] - theta[0]) / 2

    # A half turn about XX is a Pauli word, and Paulis on one qubit reverse a or b.
    is_past = a > np.pi / 2
    after = su2.product(after, su2.only_if(is_past, su2.X))
    reverse = su2.product(su2.only_if(is_past, su2.Y), su2.only_if(b < 0, su2.X))
    before[0], after[0] = su2.product(reverse, before[0]), su2.product(after[0], reverse)
    a = np.minimum(a, np.pi - a)
    return before, a, np.minimum(np.abs(b), a), after


def _two_cz(a: Array, b: Array) -> Array:
    """CZ (Rx(a) ⊗ Rx(b)) CZ turns about XZ and ZX, which a change of basis makes XX and YY."""
    basis = np.array([su2.rotation(su2.X, -np.pi / 2), su2.CYCLE])[:, None]
    return np.stack(np.broadcast_arrays(su2.inverse(basis), su2.rotation(su2.X, [a, b]), basis))


def _two_sqrt_iswap(a: Array, b: Array) -> Array:
    """√iSWAP (Rz(g + π) ⊗ Rx(t)) √iSWAP is the core, between other single-qubit gates.

    Two-qubit gates are rotations of six axes, the x, y and z of each qubit, with P ⊗ P′ turning
    P of the first into P′ of the second. Here the first qubit's z stays put, which leaves five.
    Comparing the blocks of x0 and y0 fixes g and t, and the other blocks give the outer gates.
    """
    cos_a, cos_b, drop_b = np.cos(a), np.cos(b), 2 * np.sin(b / 2) ** 2
    overlap = drop_b + cos_a
    t = 2 * np.arctan2(np.sqrt(2 * np.sin((a + b) / 2) * np.sin((a - b) / 2)), np.sqrt(overlap))
    g = 2 * np.arctan2(np.sqrt(drop_b * (1 + cos_a)), np.sqrt(cos_a * cos_b))
    half = np.angle(np.exp(1j * g) + overlap) / 2
    # On both sides of the first qubit, this makes its block the core's, diag(cos a, cos b).
    outer = np.pi / 2 - half

    root = _turn(0, 2, np.array([-np.pi / 4])) @ _turn(1, 3, np.array([-np.pi / 4]))
    whole = _turn(0, 1, outer) @ root @ _turn(0, 1, g + np.pi) @ _turn(3, 4, t) @ root
    whole = whole @ _turn(0, 1, outer)
    x = _unit_vectors(-whole[:, 0, 2:], np.zeros((len(a), 3)))
    y = _unit_vectors(-whole[:, 1, 2:], x)
    right = np.stack([x, y, np.cross(x, y)], axis=1)
    core = _turn(0, 2, a) @ _turn(1, 3, b)
    whole[:, :, 2:] = whole[:, :, 2:] @ right.mT
    left = (whole @ core.mT)[:, 2:, 2:]
    return np.array(
        [
            [su2.rotation(su2.Z, outer), su2.from_space_rotations(right.mT)],
            [su2.rotation(su2.Z, g + np.pi), su2.rotation(su2.X, t)],
            [su2.rotation(su2.Z, outer), su2.from_space_rotations(left.mT)],
        ]
    )


def _turn(source: int, target: int, angles: Array) -> Array:
    """Rotations of the axes (x0, y0, x1, y1, z1) from `source` toward `target`."""
    matrices = np.tile(np.eye(5), (len(angles), 1, 1))
    matrices[:, source, source] = matrices[:, target, target] = np.cos(angles)
    matrices[:, target, source], matrices[:, source, target] = np.sin(angles), -np.sin(angles)
    return matrices


def _unit_vectors(vectors: Array, normals: Array) -> Array:
    """`vectors` made normal to `normals` and of length 1. One that vanishes may point anywhere."""
    vectors = vectors - normals * np.vecdot(vectors, normals)[:, None]
    vanishes = np.linalg.norm(vectors, axis=1) < NEGLIGIBLE / 100
    vectors[vanishes] = np.eye(3)[np.abs(normals[vanishes]).argmin(axis=1)]
    vectors -= normals * np.vecdot(vectors, normals)[:, None]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


# The cores (a, b) that take one entangler, and their layers.
_ONE_CZ = (
    (np.pi / 2, 0.0),
    np.array([[su2.H] * 2, [su2.rotation(su2.Z, np.pi / 2)] * 2, [su2.H] * 2]),
)
_ONE_SQRT_ISWAP = (
    (np.pi / 4, np.pi / 4),
    np.array([[su2.Z, su2.IDENTITY], [su2.IDENTITY] * 2, [su2.Z, su2.IDENTITY]]),
)
