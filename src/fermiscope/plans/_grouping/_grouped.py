"""What the methods share that read each Pauli term of a Hamiltonian in just one setting."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope._support.bits import pack_words, unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.noise._channels import Noise, as_noise
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._score import Score
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._core._shares import checked_shots, weighted_shares
from fermiscope.plans._kinds._gate_lists import GateLists
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._partition._colouring import checked_search, colour, set_norms
from fermiscope.plans._partition._conflicts import Conflicts, letters_of
from fermiscope.plans._partition._proxy import PauliProxy
from fermiscope.plans._readout import readout_calibration, split_shots

_CALIBRATION_SHARE = 0.25
_BASES = np.array([2, 0, 2, 1], np.uint8)
"""The basis that reads I, X, Z and Y."""


@dataclass(frozen=True)
class Grouping:
    """A request for a plan, checked. `proxy.terms` are the terms to be grouped."""

    hamiltonian: Operator
    encoding: str
    proxy: PauliProxy
    shots: int
    calibration_shots: int
    noise: Noise | None
    seed: int | None

    @classmethod
    def checked(
        cls,
        hamiltonian: object,
        shots: int,
        encoding: str,
        proxy: str,
        noise: Noise | str | None,
        calibration_shots: int | None,
        seed: int | None,
    ) -> Grouping:
        operator, channel = as_hamiltonian(hamiltonian), as_noise(noise)
        sizes = split_shots(checked_shots(shots), calibration_shots, channel, _CALIBRATION_SHARE)
        guess = PauliProxy.of(operator, proxy, encoding)
        return cls(operator, encoding, guess, *sizes, channel, seed)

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
            Conflicts.among(self.terms, relation, self.encoding),
            self.terms.coefficients.real,
            *checked_search(minimize, effort),
            cost=self.proxy.cost,
            cost_steps=3 * len(self.proxy.basis),
            start=start,
        )

    def require_shots(self, n_settings: int) -> None:
        """Refuse too few before circuits are written, and count those that calibration took."""
        if self.shots < 2 * n_settings:
            taken = " after calibration" if self.calibration_shots else ""
            raise FermiscopeError(
                f"This plan has {n_settings:,} settings and needs 2 shots in each, but there are "
                f"{self.shots:,} shots{taken}. Use at least {(3 if taken else 2) * n_settings:,}."
            )

    def local_plan(self, method: str, labels: Array) -> Plan:
        """For sets whose terms agree on every qubit. With no terms it reads all in Z."""
        letters = np.zeros((labels.max(initial=0) + 1, self.terms.n_modes), np.uint8)
        np.maximum.at(letters, labels, self.letters)
        strings = labels, pack_words(self.letters > 0), self.terms.coefficients.real
        bases = PauliBases(_BASES[letters], encoding=np.array(self.encoding))
        return self.plan(method, labels, bases, strings)

    def circuit_settings(self, circuits: Iterable[Circuit]) -> GateLists:
        return GateLists(CircuitBatch._from_circuits(circuits), self.encoding)

    def plan(
        self,
        method: str,
        labels: Array,
        settings: Settings,
        strings: tuple[Array, Array, Array],
        successes: Array | float = 1.0,
        **details: Any,
    ) -> Plan:
        """`strings` are the settings, masks and weights of the score.

        The detail `variance` is the one that the proxy predicts, without noise.
        """
        self.require_shots(len(settings))
        target = self.hamiltonian.to_majorana()
        score = Score(target, target.constant.real, *strings)
        shares, variances = np.ones(1), np.zeros(1)
        if len(labels):
            shares = self.proxy.shares(labels, self._growth(score, settings) / successes - 1)
            variances = self.proxy.variances(labels, 1 / np.asarray(successes) - 1)
        n, counts = target.n_modes, weighted_shares(self.shots, shares)
        return Plan(
            method,
            n,
            settings,
            counts,
            sector=self.hamiltonian.sector,
            seed=self.seed,
            score=score,
            calibration=readout_calibration(n, settings.n_qubits, self.calibration_shots),
            details={"variance": float((variances / counts).sum() * self.shots), **details},
        )

    def _growth(self, score: Score, settings: Settings) -> Array:
        """The factor by which undoing misreads raises each setting's variance on a random state."""
        if self.noise is None:
            return np.ones(len(settings))
        damping = (1 - self.noise._misread_chances(settings.n_qubits).sum(axis=1)).clip(min=0.1)
        losses = (unpack_words(score.masks, settings.n_qubits) @ -np.log(damping)).clip(max=10)
        grown = set_norms(score.settings, score.weights * np.exp(losses))
        return ((grown / set_norms(score.settings, score.weights)) ** 2).clip(min=1)
