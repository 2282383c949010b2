"""Majorana sums and Pauli sums."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from fermiscope._support.bits import (
    count_bits,
    indices_from_words,
    pack_words,
    parity_below,
    unpack_words,
    words_from_indices,
)
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._algebra import POWERS_OF_I, MaskSum
from fermiscope.operators._encodings import JORDAN_WIGNER, decode, encode
from fermiscope.operators._sector import Sector

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Key = TypeVar("Key")
Terms = Mapping[Key, complex] | Iterable[tuple[Key, complex]]


class MajoranaSum(MaskSum):
    """Σ_μ c_μ Γ_μ, where Γ_μ = (−i)^C(k,2) γ[μ1]…γ[μk] for ascending μ.

    γ[2p] = a_p + a†_p and γ[2p+1] = −i(a_p − a†_p), so Γ_(2p,2p+1) = 1 − 2 n_p. Bit μ of a row of
    `masks` stands for γ[μ]. Sums support `+`, `-` and `*`, with each other and with numbers.

    Attributes:
        n_modes: The number of fermionic modes (spin orbitals).
        masks: (terms, words) of 64 bits. `from_ladder` and `from_terms` are easier ways in.
        coefficients: One complex number for each term. Equal terms are merged.
        sector: The particle numbers of the states that it is measured on, if they are known.
    """

    @classmethod
    def from_terms(
        cls, terms: Terms[tuple[int, ...]], *, n_modes: int, sector: Sector | None = None
    ) -> MajoranaSum:
        """From ascending Majorana indices: `{(0, 1): 0.5, (): 1.0}` is 0.5 Γ_(0,1) + 1.

        Args:
            terms: A coefficient for each ascending tuple of indices, as a mapping or as pairs.
            n_modes: The number of modes. Indices run from 0 to 2 n_modes − 1.
            sector: The particle numbers of the states that it is measured on, if they are known.

        Returns:
            The sum.

        Raises:
            FermiscopeError: If indices do not ascend, or are out of range.
        """
        pairs = _pairs(terms)
        n_modes = whole_number("n_modes", n_modes, least=1)
        indices = np.full((len(pairs), max((len(term) for term, _ in pairs), default=0)), -1)
        for row, (term, _) in enumerate(pairs):
            checked = [whole_number("A Majorana index", i, most=2 * n_modes - 1) for i in term]
            if checked != sorted(set(checked)):
                raise FermiscopeError(
                    f"The indices of a monomial must ascend, but they are {tuple(term)}. "
                    "For another order, multiply single Majoranas."
                )
            indices[row, : len(term)] = checked
        masks = words_from_indices(indices, 2 * n_modes)
        return cls(n_modes, masks, np.array([value for _, value in pairs]), sector=sector)

    @classmethod
    def from_ladder(
        cls, terms: Terms[str], *, n_modes: int, sector: Sector | None = None
    ) -> MajoranaSum:
        """From products of ladder operators: `{"0^ 3": -2.0}` is −2 a†_0 a_3.

        Args:
            terms: A coefficient for each product, as a mapping or as pairs. A product lists modes,
                with ^ after those that are created. "" is the identity.
            n_modes: The number of modes. Those of spin up come first.
            sector: The particle numbers of the states that it is measured on, if they are known.

        Returns:
            The same operator, written in Majorana operators.

        Raises:
            FermiscopeError: If a product cannot be read, or names a mode out of range.

        Example:
            >>> import fermiscope as fs
            >>> fs.MajoranaSum.from_ladder({"0^ 0": 1.0}, n_modes=2)
            <MajoranaSum on 2 modes: +0.5 I -0.5 Γ(0,1)>
        """
        n_modes = whole_number("n_modes", n_modes, least=1)
        by_length: dict[int, list[tuple[list[tuple[int, bool]], complex]]] = {}
        for label, value in _pairs(terms):
            factors = [_ladder_factor(word, label, n_modes) for word in label.split()]
            by_length.setdefault(len(factors), []).append((factors, value))
        total = cls.from_terms({}, n_modes=n_modes, sector=sector)
        for length, group in by_length.items():
            table = np.array([factors for factors, _ in group], int).reshape(len(group), length, 2)
            values = np.array([value for _, value in group])
            total += cls._from_ladder_arrays(table[..., 0], table[..., 1], values, n_modes)
        return total

    @classmethod
    def _from_ladder_arrays(
        cls, modes: Array, creates: Array, coefficients: Array, n_modes: int
    ) -> MajoranaSum:
        """Σ_t coefficients[t] Π_j (a† if creates[t, j] else a)[modes[t, j]]."""
        masks = words_from_indices(modes[:, :0], 2 * n_modes)[None]
        require_memory(
            2 ** modes.shape[1] * (5 * masks.nbytes + 96 * len(modes)),
            f"Expanding products of {modes.shape[1]} ladder operators",
            "Use shorter products.",
        )
        values = coefficients[None].astype(complex)
        for mode, create in zip(modes.T, creates.T, strict=True):
            halves = []
            for odd, weight in ((0, 0.5), (1, np.where(create, -0.5j, 0.5j))):
                factor = words_from_indices(2 * mode[:, None] + odd, 2 * n_modes)
                phases = POWERS_OF_I[cls._product_phase(masks, factor) % 4]
                halves.append((masks ^ factor, values * weight * phases))
            masks, values = (np.concatenate(part) for part in zip(*halves, strict=True))
        return cls(n_modes, masks.reshape(-1, masks.shape[-1]), values.ravel())

    @property
    def degrees(self) -> Array:
        """The number of Majoranas in each term."""
        return count_bits(self.masks)

    def indices(self) -> Array:
        """The Majorana indices of each term.

        Returns:
            Integers of shape (terms, largest degree), ascending in each row and padded with −1.
        """
        return indices_from_words(self.masks, 2 * self.n_modes, self.degrees.max(initial=0))

    def terms(self) -> dict[tuple[int, ...], complex]:
        """The terms, in the form that `from_terms` takes.

        Returns:
            The coefficient of each ascending tuple of Majorana indices.
        """
        rows = zip(self.indices().tolist(), self.coefficients.tolist(), strict=True)
        return {tuple(i for i in row if i >= 0): value for row, value in rows}

    def _label(self, term: int) -> str:
        indices = np.flatnonzero(unpack_words(self.masks[term], 2 * self.n_modes))
        return monomial_label(indices.tolist())

    def to_majorana(self) -> MajoranaSum:
        """The operator as a sum of Majorana products, which it is already.

        Returns:
            This sum itself.
        """
        return self

    def to_pauli(self, *, encoding: str = JORDAN_WIGNER) -> PauliSum:
        """The operator on qubits, with one qubit for each mode.

        Args:
            encoding: "jordan-wigner", "bravyi-kitaev" or "parity".

        Returns:
            The Pauli sum. It keeps the sector only under Jordan-Wigner.
        """
        x, z, signs = encode(unpack_words(self.masks, 2 * self.n_modes), encoding)
        # A sector counts set qubits, which are occupations under Jordan-Wigner alone.
        sector = self.sector if encoding == JORDAN_WIGNER else None
        return PauliSum.from_bits(x, z, signs * self.coefficients, sector=sector)

    @staticmethod
    def _full_mask(n_modes: int) -> Array:
        return pack_words(np.ones(2 * n_modes, bool))

    @staticmethod
    def _product_phase(left: Array, right: Array) -> Array:
        def pairs(masks: Array) -> Array:
            degree = count_bits(masks)
            return degree * (degree - 1) // 2

        exchanges = count_bits(left & parity_below(right))
        return 2 * exchanges + pairs(left ^ right) - pairs(left) - pairs(right)


class PauliSum(MaskSum):
    """Σ c P over Pauli words on `n_modes` qubits.

    A row of `masks` is the words of `x`, then those of `z`. Qubit j holds X, Y or Z where bit j is
    set in `x` alone, in both, or in `z` alone. Sums support `+`, `-` and `*`.

    Attributes:
        n_modes: The number of qubits.
        masks: (terms, words) of 64 bits. `from_terms` and `from_bits` are easier ways in.
        coefficients: One complex number for each term. Equal terms are merged.
        sector: The particle numbers of the states that it is measured on, if they are known.
    """

    @classmethod
    def from_terms(
        cls, terms: Terms[str], *, n_modes: int | None = None, sector: Sector | None = None
    ) -> PauliSum:
        """From labels such as "X0 Z3", or such as "XIIZ" with qubit 0 leftmost.

        Args:
            terms: A coefficient for each label, as a mapping or as pairs. "" is the identity.
            n_modes: The number of qubits. The default is the fewest that hold the terms.
            sector: The particle numbers of the states that it is measured on, if they are known.

        Returns:
            The sum.

        Raises:
            FermiscopeError: If a label cannot be read, or names a qubit twice.

        Example:
            >>> import fermiscope as fs
            >>> fs.PauliSum.from_terms({"Z0 Z1": 1.0, "XI": -0.5})
            <PauliSum on 2 modes: -0.5 X0 +1 Z0 Z1>
        """
        pairs = _pairs(terms)
        words = [_pauli_factors(label) for label, _ in pairs]
        needed = 1 + max((qubit for word in words for qubit in word), default=0)
        n_modes = needed if n_modes is None else whole_number("n_modes", n_modes, least=needed)
        require_memory(4 * len(words) * n_modes, f"A sum on {n_modes:,} qubits", "Check n_modes.")
        x, z = np.zeros((2, len(words), n_modes), bool)
        for row, word in enumerate(words):
            x[row, [qubit for qubit, letter in word.items() if letter in "XY"]] = True
            z[row, [qubit for qubit, letter in word.items() if letter in "YZ"]] = True
        return cls.from_bits(x, z, np.array([value for _, value in pairs]), sector=sector)

    @classmethod
    def from_bits(
        cls, x: Array, z: Array, coefficients: Array, *, sector: Sector | None = None
    ) -> PauliSum:
        """From the symplectic form: X is (x, z) = (1, 0), Y is (1, 1) and Z is (0, 1).

        Args:
            x: Booleans of shape (terms, qubits).
            z: Booleans of the same shape.
            coefficients: One number for each term.
            sector: The particle numbers of the states that it is measured on, if they are known.

        Returns:
            The sum.
        """
        masks = np.hstack([pack_words(x), pack_words(z)])
        return cls(x.shape[1], masks, coefficients, sector=sector)

    @property
    def x(self) -> Array:
        """(terms, words): bit j of a row is set where qubit j holds X or Y."""
        return np.split(self.masks, 2, axis=-1)[0]

    @property
    def z(self) -> Array:
        """(terms, words): bit j of a row is set where qubit j holds Z or Y."""
        return np.split(self.masks, 2, axis=-1)[1]

    def terms(self) -> dict[str, complex]:
        """The terms, in the form that `from_terms` takes.

        Returns:
            The coefficient of each label, such as "X0 Z3". The identity is "I".
        """
        return {self._label(term): value for term, value in enumerate(self.coefficients.tolist())}

    def _label(self, term: int) -> str:
        x, z = unpack_words(self.masks[term].reshape(2, -1), self.n_modes)
        codes = x + 2 * z
        return " ".join(f"{'IXZY'[codes[qubit]]}{qubit}" for qubit in np.flatnonzero(codes)) or "I"

    def to_pauli(self) -> PauliSum:
        """The operator as a sum of Pauli words, which it is already.

        Returns:
            This sum itself.
        """
        return self

    def to_majorana(self, *, encoding: str = JORDAN_WIGNER) -> MajoranaSum:
        """The fermionic operator that `encoding` takes to this one.

        Args:
            encoding: "jordan-wigner", "bravyi-kitaev" or "parity".

        Returns:
            The Majorana sum. It keeps the sector only under Jordan-Wigner.
        """
        x, z = unpack_words(self.x, self.n_modes), unpack_words(self.z, self.n_modes)
        majoranas, signs = decode(x, z, encoding)
        sector = self.sector if encoding == JORDAN_WIGNER else None
        return MajoranaSum(
            self.n_modes, pack_words(majoranas), signs * self.coefficients, sector=sector
        )

    def to_sparse(self) -> csr_array:
        """The matrix, with qubit 0 least significant in its indices.

        Returns:
            A complex SciPy CSR array of shape (2^n, 2^n).

        Raises:
            FermiscopeError: If it would not fit in memory.
        """
        from scipy.sparse import csr_array

        size = 2**self.n_modes
        flips, flip_of_term = np.unique(self.x[:, 0], return_inverse=True)
        require_memory(
            48 * size * max(len(flips), 1),
            f"The matrix of an operator on {self.n_modes} qubits",
            "Use fewer qubits.",
        )
        rows = np.arange(size, dtype=np.uint64)
        columns = rows[:, None] ^ flips
        values = np.zeros((len(flips), size), complex)
        weights = self.coefficients * POWERS_OF_I[-count_bits(self.x & self.z) % 4]
        for flip, z, weight in zip(flip_of_term, self.z[:, 0], weights, strict=True):
            values[flip] += np.where(np.bitwise_count(rows & z) & 1, -weight, weight)
        starts = np.arange(size + 1) * len(flips)
        matrix = csr_array((values.T.ravel(), columns.ravel().astype(int), starts), (size, size))
        matrix.eliminate_zeros()
        return matrix

    @staticmethod
    def _full_mask(n_modes: int) -> Array:
        return np.tile(pack_words(np.ones(n_modes, bool)), 2)

    @staticmethod
    def _product_phase(left: Array, right: Array) -> Array:
        (x1, z1), (x2, z2) = np.split(left, 2, axis=-1), np.split(right, 2, axis=-1)
        n_y = count_bits(x1 & z1) + count_bits(x2 & z2) - count_bits((x1 ^ x2) & (z1 ^ z2))
        return n_y + 2 * count_bits(z1 & x2)


def monomial_label(indices: Sequence[int]) -> str:
    shown = [str(index) for index in indices if index >= 0]
    return f"Γ({','.join(shown)})" if shown else "I"


def _pairs(terms: Terms[Key]) -> list[tuple[Key, complex]]:
    return list(terms.items() if isinstance(terms, Mapping) else terms)


def _ladder_factor(word: str, label: str, n_modes: int) -> tuple[int, bool]:
    if not re.fullmatch(r"[0-9]{1,9}\^?", word):
        raise FermiscopeError(f'Cannot read the term {label!r}. Write a†_0 a_3 as "0^ 3".')
    mode = whole_number(f"A mode in {label!r}", int(word.rstrip("^")), most=n_modes - 1)
    return mode, word.endswith("^")


def _pauli_factors(label: str) -> dict[int, str]:
    text = label.strip().upper()
    if re.fullmatch("[IXYZ]*", text):
        return dict(enumerate(text))
    if not re.fullmatch(r"([IXYZ][0-9]{1,9}\s*)+", text):
        raise FermiscopeError(f'Cannot read the Pauli word {label!r}. Write "X0 Z3" or "XIIZ".')
    factors = [(int(qubit), letter) for letter, qubit in re.findall("([IXYZ])([0-9]+)", text)]
    if len(dict(factors)) < len(factors):
        raise FermiscopeError(f"The Pauli word {label!r} names a qubit twice. Name each once.")
    return dict(factors)
