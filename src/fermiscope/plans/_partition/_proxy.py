"""A cheap stand-in for the ground state, and the spread of each set of terms on it.

The stand-in is the lowest determinant that a descent finds, with its largest first-order
(Epstein-Nesbet) corrections. It decides where shots go, so a poor one costs variance, never bias.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermiscope._support.bits import pack_words, unpack_words
from fermiscope._support.checks import Array, one_of
from fermiscope._support.kernels import kernel, popcount
from fermiscope.operators._algebra import POWERS_OF_I
from fermiscope.operators._encodings import JORDAN_WIGNER, encoding_matrices
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._partition._colouring import set_norms
from fermiscope.plans._partition._conflicts import on_qubits, without_constant

PROXIES = ("auto", "none")
_MOST_QUBITS = 64
_MOST_DETERMINANTS = 128
_MOST_CANDIDATES = 2048
_LEAST_DOUBT = 0.03


@dataclass(frozen=True)
class PauliProxy:
    """The state Σ_k amplitudes[k] |basis[k]⟩. A share `doubt` of the shots ignores it."""

    terms: PauliSum
    basis: Array
    amplitudes: Array
    doubt: float

    @classmethod
    def of(cls, operator: Operator, kind: str, encoding: str) -> PauliProxy:
        terms = without_constant(on_qubits(operator, encoding))
        is_wanted = one_of("proxy", kind, PROXIES) != "none"
        if not is_wanted or terms.n_modes > _MOST_QUBITS or not terms.x.any():
            return cls(terms, np.zeros(1, np.uint64), np.ones(1, complex), 1.0)
        if encoding == JORDAN_WIGNER:
            reference = _lowest_determinant(terms)
        else:  # Particle numbers are counted on occupations, not on the encoded bits.
            filled = unpack_words(_lowest_determinant(operator.to_pauli())[None], terms.n_modes)
            parities = encoding_matrices(encoding, terms.n_modes)[0][:, filled].sum(axis=1) % 2
            reference = pack_words(parities)[0]
        flips, flip_of_term = np.unique(terms.x[:, 0], return_inverse=True)
        elements = _elements(terms) * _signs(terms.z[:, 0] & reference)
        couplings = np.bincount(flip_of_term, elements.real)
        couplings = (couplings + 1j * np.bincount(flip_of_term, elements.imag)) * (flips != 0)
        strong = np.argsort(-np.abs(couplings), kind="stable")[:_MOST_CANDIDATES]
        strong = strong[np.abs(couplings[strong]) > 1e-10 * np.abs(elements).max()]
        basis = np.append(reference, reference ^ flips[strong])
        energies = _diagonal(terms, basis)
        # The lower state of each pair of levels, which stays finite when they are degenerate.
        angles = np.arctan2(2 * np.abs(couplings[strong]), np.abs(energies[1:] - energies[0])) / 2
        amplitudes = np.append(1, -np.tan(angles) * np.sign(couplings[strong]))
        doubt = min(1.0, _LEAST_DOUBT + 1 - 1 / np.linalg.norm(amplitudes) ** 2)
        kept = np.argsort(-np.abs(amplitudes), kind="stable")[:_MOST_DETERMINANTS]
        return cls(terms, basis[kept], amplitudes[kept] / np.linalg.norm(amplitudes[kept]), doubt)

    def shares(self, labels: Array, added: Array) -> Array:
        """The part of the shots for each set, whose variance gains `added` times its norm²."""
        norms = set_norms(labels, self.terms.coefficients.real)
        blind = norms * np.sqrt(1 + added)
        if self.doubt < 1:
            spreads = np.hypot(self.spreads(labels), np.sqrt(added) * norms)
            if spreads.any():
                return (1 - self.doubt) * spreads / spreads.sum() + self.doubt * blind / blind.sum()
        return blind / blind.sum()

    def variances(self, labels: Array, added: Array) -> Array:
        """What each set is predicted to have. With no proxy, that is on a random state."""
        norms = set_norms(labels, self.terms.coefficients.real)
        return (self.spreads(labels) if self.doubt < 1 else norms) ** 2 + added * norms**2

    def cost(self, labels: Array) -> float:
        """The square root of the variance that is expected, with the same doubt."""
        cost = self.doubt * set_norms(labels, self.terms.coefficients.real).sum()
        return cost + (1 - self.doubt) * self.spreads(labels).sum() if self.doubt < 1 else cost

    def spreads(self, labels: Array) -> Array:
        """The standard deviation of the sum of each set."""
        by_flip, x, z, elements = self._by_flip
        order = np.argsort(labels[by_flip], kind="stable")
        edges = np.concatenate([[0], np.cumsum(np.bincount(labels))])
        most_flips = min(np.diff(edges).max(), 1 + np.count_nonzero(np.diff(x)))
        room = 2 << int((most_flips + 1) * len(self.basis)).bit_length()
        variances = np.empty(len(edges) - 1)
        table = np.empty(room, np.uint64), np.zeros(room, complex), np.full(room, -1)
        state = self.basis, self.amplitudes
        _variances(edges, x[order], z[order], elements[order], *state, *table, variances)
        return np.sqrt(variances.clip(min=0))

    @cached_property
    def _by_flip(self) -> tuple[Array, Array, Array, Array]:
        order = np.argsort(self.terms.x[:, 0], kind="stable")
        return order, self.terms.x[order, 0], self.terms.z[order, 0], _elements(self.terms)[order]


def _elements(terms: PauliSum) -> Array:
    """e in c P |b⟩ = e (−1)^(z·b) |b ⊕ x⟩."""
    return terms.coefficients * POWERS_OF_I[np.bitwise_count(terms.x & terms.z)[:, 0] % 4]


def _signs(words: Array) -> Array:
    return 1.0 - 2 * (np.bitwise_count(words) & 1)


def _diagonal(terms: PauliSum, basis: Array) -> Array:
    kept = terms.x[:, 0] == 0
    z, values = terms.z[kept, 0], terms.coefficients.real[kept]
    parts = np.array_split(basis, 1 + len(basis) * len(z) // 2**20)
    return np.concatenate([_signs(part[:, None] & z) @ values for part in parts])


def _lowest_determinant(terms: PauliSum) -> Array:
    """A descent by small moves, within the sector if there is one."""
    n = terms.n_modes
    bits = np.append(np.uint64(1) << np.arange(n, dtype=np.uint64), np.uint64(0))
    # Under the parity encoding, one more particle flips every bit from its own on.
    moves = np.union1d(bits[:, None] ^ bits, np.cumsum(bits[::-1]))
    blocks = terms.sector._conserved(n) if terms.sector else []
    state = np.uint64(sum((2**count - 1) << modes.start for modes, count in blocks))
    for _ in range(2 * n):
        near = terms.sector._states_among(state ^ moves, n) if terms.sector else state ^ moves
        energies = _diagonal(terms, near)
        if energies.min() >= energies[0] - 1e-12 * abs(energies[0]):
            break
        state = near[energies.argmin()]
    return np.array(state)


@kernel
def _variances(
    edges: Array,
    x: Array,
    z: Array,
    elements: Array,
    basis: Array,
    amplitudes: Array,
    keys: Array,
    values: Array,
    owners: Array,
    variances: Array,
) -> None:
    """‖Gψ‖² − ⟨ψ|Gψ⟩², with Gψ in a hash table. A last round with no flip looks ψ up in it."""
    for group in range(len(variances)):
        square, mean, first, end = 0.0, 0.0, edges[group], edges[group + 1]
        wrap = 1
        while wrap < min(2 * (end - first + 1) * len(basis), len(keys) - 1):
            wrap = 2 * wrap + 1
        while first <= end:
            flip, last = x[first] if first < end else np.uint64(0), first + 1
            while last < end and x[last] == flip:
                last += 1
            for k in range(len(basis)):
                key = basis[k] ^ flip
                slot = np.int64((key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)) & wrap
                while owners[slot] == group and keys[slot] != key:
                    slot = (slot + 1) & wrap
                old = values[slot] if owners[slot] == group else 0j
                if first == end:
                    mean += (amplitudes[k].conjugate() * old).real
                    continue
                element = 0j
                for term in range(first, last):
                    element += elements[term] * (1.0 - 2.0 * (popcount(z[term] & basis[k]) & 1))
                new = old + element * amplitudes[k]
                square += new.real**2 + new.imag**2 - old.real**2 - old.imag**2
                keys[slot], values[slot], owners[slot] = key, new, group
            first = last
        variances[group] = square - mean * mean
