"""Arithmetic of sums whose terms are Hermitian, square to 1, and multiply by XOR of bit masks."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from fermiscope._support.checks import Array, finite_array, read_only, set_fields, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._sector import Sector, checked_sector

POWERS_OF_I = np.array([1, 1j, -1, -1j])
ROUNDING = 1e-14
"""A sum that is this much smaller than its summands has cancelled."""


@dataclass(frozen=True, eq=False, repr=False)
class MaskSum(ABC):
    """Σ_t coefficients[t] · term(masks[t]). Equal terms are merged, and zero terms dropped."""

    n_modes: int
    masks: Array
    coefficients: Array
    sector: Sector | None = field(default=None, kw_only=True)

    __array_ufunc__ = None  # So that a NumPy scalar times a sum calls __rmul__.

    def __post_init__(self) -> None:
        n_modes = whole_number("n_modes", self.n_modes, least=1)
        coefficients = finite_array("coefficients", self.coefficients, np.complex128)
        masks, allowed = np.asarray(self.masks, np.uint64), self._full_mask(n_modes)
        if coefficients.ndim != 1 or masks.shape != (len(coefficients), len(allowed)):
            raise FermiscopeError(
                f"Expected masks of shape (terms, {len(allowed)}) and one coefficient a term, but "
                f"the shapes are {masks.shape} and {coefficients.shape}. Try from_terms."
            )
        if (masks & ~allowed).any():
            raise FermiscopeError(f"A mask has bits set beyond the {n_modes} modes.")
        order = np.lexsort(masks.T)
        masks, coefficients = masks[order], coefficients[order]
        is_new = np.ones(len(masks), bool)
        is_new[1:] = (masks[1:] != masks[:-1]).any(axis=1)
        totals = add_by_label(np.cumsum(is_new) - 1, coefficients)
        set_fields(
            self,
            n_modes=n_modes,
            masks=read_only(masks[is_new][totals != 0]),
            coefficients=read_only(totals[totals != 0]),
            sector=checked_sector(self.sector, n_modes),
        )

    @staticmethod
    @abstractmethod
    def _full_mask(n_modes: int) -> Array:
        """A row with every bit that a term may use."""

    @staticmethod
    @abstractmethod
    def _product_phase(left: Array, right: Array) -> Array:
        """k in term(left) · term(right) = i^k term(left ^ right)."""

    @abstractmethod
    def _label(self, term: int) -> str:
        """The name of one term."""

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def constant(self) -> complex:
        """The coefficient of the identity."""
        return complex(self.coefficients[~self.masks.any(axis=1)].sum())

    def adjoint(self) -> Self:
        """The Hermitian conjugate. Every term is Hermitian, so only the coefficients change.

        Returns:
            The sum with conjugated coefficients.
        """
        return self._like(self.masks, self.coefficients.conj())

    def is_hermitian(self) -> bool:
        """Whether the operator equals its adjoint.

        Returns:
            True if every coefficient is real, to within 1e-10 of the largest.
        """
        scale = np.abs(self.coefficients).max(initial=0)
        return bool((np.abs(self.coefficients.imag) <= 1e-10 * scale).all())

    def _real_coefficients(self) -> Array:
        """The coefficients of an operator that is about to be used as a Hamiltonian."""
        if not self.is_hermitian():
            term = int(np.abs(self.coefficients.imag).argmax())
            raise FermiscopeError(
                f"A Hamiltonian must be Hermitian, but the term {self._label(term)} has the "
                f"coefficient {self.coefficients[term]:.6g}. Add the missing conjugate terms."
            )
        return self.coefficients.real

    def _like(self, masks: Array, coefficients: Array, other: Self | None = None) -> Self:
        sectors = {self.sector, other.sector if other is not None else None} - {None}
        sector = sectors.pop() if len(sectors) == 1 else None
        return type(self)(self.n_modes, masks, coefficients, sector=sector)

    def _operand(self, other: Any) -> Self | None:
        if isinstance(other, numbers.Number):
            return self._like(np.zeros((1, self.masks.shape[1]), np.uint64), np.array([other]))
        if type(other) is not type(self):
            return None
        if other.n_modes != self.n_modes:
            raise FermiscopeError(
                f"Cannot combine operators on {self.n_modes} and on {other.n_modes} modes. "
                "Build both with the same n_modes."
            )
        return other

    def __add__(self, other: Self | complex) -> Self:
        if (operand := self._operand(other)) is None:
            return NotImplemented
        masks = np.concatenate([self.masks, operand.masks])
        return self._like(masks, np.concatenate([self.coefficients, operand.coefficients]), operand)

    def __mul__(self, other: Self | complex) -> Self:
        if (operand := self._operand(other)) is None:
            return NotImplemented
        require_memory(
            len(self) * len(operand) * (96 + 40 * self.masks.shape[1]),
            f"The product of {len(self):,} and {len(operand):,} terms",
            "Multiply the operators in parts.",
        )
        left, right = self.masks[:, None], operand.masks[None]
        phases = POWERS_OF_I[self._product_phase(left, right) % 4]
        coefficients = np.outer(self.coefficients, operand.coefficients) * phases
        masks = (left ^ right).reshape(-1, self.masks.shape[1])
        return self._like(masks, coefficients.ravel(), operand)

    def __radd__(self, other: complex) -> Self:
        return self.__add__(other)

    def __rmul__(self, other: complex) -> Self:
        return self.__mul__(other)

    def __neg__(self) -> Self:
        return self._like(self.masks, -self.coefficients)

    def __sub__(self, other: Self | complex) -> Self:
        return self + -other

    def __rsub__(self, other: complex) -> Self:
        return -self + other

    def __truediv__(self, other: complex) -> Self:
        return self * (1 / other)

    def __repr__(self) -> str:
        shown = [
            f"{value.real if value.imag == 0 else value:+.6g} {self._label(term)}"
            for term, value in enumerate(self.coefficients[:6])
        ]
        rest = f" ... ({len(self):,} terms)" if len(self) > 6 else ""
        return f"<{type(self).__name__} on {self.n_modes} modes: {' '.join(shown) or 0}{rest}>"


def add_by_label(labels: Array, values: Array) -> Array:
    """Sums of complex `values` by label. What is left of a cancellation becomes exactly 0."""
    real, imaginary = np.bincount(labels, values.real), np.bincount(labels, values.imag)
    noise = ROUNDING * np.bincount(labels, np.abs(values))
    return real * (np.abs(real) > noise) + 1j * imaginary * (np.abs(imaginary) > noise)
