"""What the methods share that read each Pauli term of a Hamiltonian in just one setting."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope._partition._colouring import checked_search, colour
from fermiscope._partition._conflicts import Conflicts, letters_of, without_constant
from fermiscope._partition._proxy import Proxy
from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array
from fermiscope._support.streams import resolve_seed
from fermiscope.noise._channels import Noise, as_noise
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._pauli_bases import PauliBases
from fermiscope.plans._plan import Plan
from fermiscope.plans._score import Score
from fermiscope.plans._settings import Settings
from fermiscope.plans._shares import checked_shots, weighted_shares

_BASES = np.array([2, 0, 2, 1], np.uint8)
"""The basis that reads I, X, Z and Y."""


@dataclass(frozen=True)
class Grouping:
    """A request for a plan, checked. `proxy.terms` are the terms to be grouped."""

    hamiltonian: Operator
    proxy: Proxy
    shots: int
    noise: float
    seed: int

    @classmethod
    def checked(
        cls,
        hamiltonian: object,
        shots: int,
        proxy: str,
        noise: Noise | str | None,
        seed: int | None,
    ) -> Grouping:
        operator, channel = as_hamiltonian(hamiltonian), as_noise(noise)
        shots, seed = checked_shots(shots), resolve_seed(seed)
        # One misread changes a few terms of a set, and leaves the others as they were.
        rate = 0.0 if channel is None else min(1, 4 * channel.misreads(operator.n_modes).mean())
        terms = without_constant(operator.to_pauli())
        return cls(operator, Proxy.of(terms, proxy), shots, rate, seed)

    @property
    def terms(self) -> PauliSum:
        return self.proxy.terms

    @cached_property
    def letters(self) -> Array:
        return letters_of(self.terms)

    def groups(
        self, relation: int, minimize: str, effort: float, start: Array | None = None
    ) -> Array:
        return colour(
            Conflicts.among(self.terms, relation),
            self.terms.coefficients.real,
            *checked_search(minimize, effort),
            cost=self.proxy.cost,
            cost_steps=3 * len(self.proxy.basis),
            start=start,
        )

    def local_plan(self, method: str, labels: Array) -> Plan:
        """For sets whose terms agree on every qubit. With no terms it reads all in Z."""
        letters = np.zeros((labels.max(initial=0) + 1, self.terms.n_modes), np.uint8)
        np.maximum.at(letters, labels, self.letters)
        strings = labels, pack_words(self.letters > 0), self.terms.coefficients.real
        return self.plan(method, PauliBases(_BASES[letters]), self.shares(labels), strings)

    def shares(self, labels: Array, added: Array | float = 0.0) -> Array:
        return self.proxy.shares(labels, self.noise, added) if len(labels) else np.ones(1)

    def plan(
        self,
        method: str,
        settings: Settings,
        shares: Array,
        strings: tuple[Array, Array, Array],
        **details: Any,
    ) -> Plan:
        """`strings` are the settings, masks and weights of the score."""
        target = self.hamiltonian.to_majorana()
        return Plan(
            method,
            target.n_modes,
            settings,
            weighted_shares(self.shots, shares),
            sector=self.hamiltonian.sector,
            seed=self.seed,
            score=Score(target, target.constant.real, *strings),
            details=details,
        )
