"""The signed sum of probabilistic error cancellation, with its error from copy to copy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fermiscope._estimate.readout._weighers import Weigher
from fermiscope._estimate.statistics._compose import from_jacobian, with_statistical
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.bits import n_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.mitigate._mitigation import CIRCUIT, Readings
from fermiscope.mitigate._parts._own_plans import all_but_one
from fermiscope.mitigate._parts._pauli_model import PauliModel, gate_pairs
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._shots import Shots, loaded

WITH_ERRORS = "circuit with errors"


def cancelled(
    readings: Readings, drawn: PauliModel, rates: Estimate
) -> tuple[Estimate, float, float] | None:
    """(the energy, its correction, the share of the noise that the model does not explain).

    A shot gives (g, u), and a setting's energy is Σ g / Σ u. With m that of the circuit itself and
    w the signed weight of a copy with errors, the correction is Σ_settings ⟨w (g − m u)⟩ / D, where
    D is the mean of ⟨u⟩ + ⟨w u⟩ over the settings. None if D is lost in its scatter.
    """
    plain: Any = readings.measured[CIRCUIT]
    weigher, arm = plain.readout.weigher(readings.plan.score), readings.arms[WITH_ERRORS]
    before = plain.expectations([readings.hamiltonian])[0].real
    size, gates = len(arm.plan.settings), gate_pairs(arm)
    settings, _, shots, g, u = _by_copy(readings, CIRCUIT, weigher)
    units, taken = (np.bincount(settings, column, size) for column in (u, shots))
    means, kept = np.bincount(settings, g, size) / np.where(units, units, 1), units / taken
    settings, copies, shots, g, u = _by_copy(readings, WITH_ERRORS, weigher)
    weights, slopes, entries, totals = np.empty(len(g)), [], [], np.empty(size)
    ratios = np.divide(-rates.value, drawn.rates, np.ones(rates.shape), where=drawn.rates > 0)
    for setting, rows in enumerate(
        np.split(np.arange(len(g)), np.cumsum(np.bincount(settings))[:-1])
    ):
        assert arm.twirl_seed is not None
        errors = drawn.drawn(gates[setting], arm.twirl_seed, settings[rows], copies[rows])
        factors, scale = ratios.ravel()[errors.entries], np.expm1(errors.total) / shots[rows].sum()
        weights[rows] = scale * factors.prod(axis=1)
        slopes.append((rows, scale * all_but_one(factors)))
        entries.append(errors.entries)
        totals[setting] = rates.value[drawn.rows(gates[setting])].sum()
    # With the factor e^Λ the signed sum is a state, whose trace is the same in all settings.
    lift = np.exp(totals - totals.mean())
    trace = (lift @ kept + (lift[settings] * weights) @ u) / size
    if trace <= 4 * np.linalg.norm(weights * u) / size:
        return None
    gaps = lift[settings] * (g - means[settings] * u) / trace
    removed = weights @ gaps
    pulls = gaps - removed * lift[settings] * u / (size * trace)
    by_rate = np.zeros(rates.value.size)
    for (rows, others), places in zip(slopes, entries, strict=True):
        np.add.at(by_rate, places, pulls[rows, None] * others)
    by_rate = np.divide(-by_rate, drawn.rates.ravel(), 0 * by_rate, where=drawn.rates.ravel() > 0)
    parts, counts = weights * pulls, np.bincount(settings)[settings]
    parts -= np.bincount(settings, parts)[settings] / counts
    scatter = np.sqrt((parts**2 * counts / (counts - 1).clip(min=1)).sum())
    gain = (lift @ kept) / (size * trace)
    energy = from_jacobian(before.value + removed, (gain, before), (by_rate, rates))
    energy = with_statistical(energy, (readings.key, arm.name), np.array([scatter]))
    return energy, removed, _unexplained(weigher, kept.mean(), trace * np.exp(totals.mean()))


def _unexplained(weigher: Weigher, before: float, after: float) -> float:
    """With the right model, the signed sum lies wholly in the sector."""
    if not weigher.kept or before > 0.999:
        return 0.0
    return float(np.log(after) / max(abs(np.log(after / before)), 0.1 * abs(np.log(before))))


def _by_copy(readings: Readings, name: str, weigher: Weigher) -> tuple[Array, ...]:
    """(setting, copy, shots, Σ g, Σ u) of each copy, in ascending order."""
    table = np.vstack(list(_sums(readings.arms[name], readings.shots[name], weigher)))
    labels, places = np.unique(table[:, :2].astype(np.int64), axis=0, return_inverse=True)
    return *labels.T, *(np.bincount(places, column) for column in table.T[2:])


def _sums(arm: Arm, data: Shots, weigher: Weigher) -> Iterator[Array]:
    n = data.plan.n_qubits
    for batch in loaded(data):
        copies = batch.notes.get("copies", np.insert(np.column_stack(batch.runs()), 1, -1, axis=1))
        if "errors" in arm.notes and (copies[:, 1] < 0).any():
            raise FermiscopeError(
                f"pec must know which circuit gave each shot, but those from {batch.source} name "
                "only their setting. Ingest the counts of every circuit under its own name."
            )
        words = np.pad(batch.bits, [(0, 0), (0, 8 * n_words(n) - batch.bits.shape[1])]).view("<u8")
        rows = np.repeat(np.arange(len(copies)), copies[:, 2])
        counts: Array = np.ones(len(words))
        if n + len(copies).bit_length() < 63:
            keys, counts = np.unique(rows << n | words[:, 0].view(np.int64), return_counts=True)
            rows, words = keys >> n, (keys & (1 << n) - 1).view(np.uint64)[:, None]
        if weigher.drops_the_rest:
            fits = weigher.fits(words)
            rows, words, counts = rows[fits], words[fits], counts[fits]
        g, u = weigher.values(copies[rows, 0], words)
        sums = (np.bincount(rows, counts * column, len(copies)) for column in (g[:, 0], u))
        yield np.column_stack([copies, *sums])
