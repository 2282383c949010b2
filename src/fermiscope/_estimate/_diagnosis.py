"""Checks of the shots themselves: do they fit the declared sector, and does their noise drift?"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from fermiscope._estimate.estimators._estimator import estimator_for
from fermiscope._estimate.estimators._term_estimator import TermEstimator
from fermiscope._estimate.mitigations._calibration import Calibration
from fermiscope._estimate.mitigations._none import Mitigation, Reading
from fermiscope._estimate.mitigations._symmetry import Symmetry
from fermiscope._estimate.readout import _damping
from fermiscope._estimate.readout._symmetry import Class, class_name, z_strings
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.statistics._moments import Moments
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies._terms import ChosenTerms, Terms
from fermiscope._simulate._simulation import SIMULATED
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import (
    Batch,
    BatchSource,
    Shots,
    batches_of,
    loaded,
    prepared_counts,
    split_calibration,
)
from fermiscope.plans._readout import kept_counts

_SIGMAS = 5
"""There are hundreds of identities, and none should pass this by chance."""
_MOST_MISFIT = 0.4
"""In particles. A wrong sector is off by about 1, and a usable device by far less."""
_LEAST_SIGNAL = 0.3
_LEAST_GAP = 1 / 3
"""Of the spectrum's spread. Garbled bits obey no variational bound, so they can gain a little."""
_SAMPLED_BATCHES, _SAMPLED_SETTINGS, _SAMPLED_REPEATS = 16, 2**14, 32
_SAMPLED_SHOTS = 2**16
_TWO_BODY_UP_TO = 48
_PARTS, _SETTINGS_A_PART = 16, 50
_REVERSED = (
    "The shots give a far lower energy in the opposite bit order. Unless the state is meant to be "
    "high in energy, the bit order is likely wrong: check it on a circuit with a known outcome."
)


def contradiction(data: Shots) -> str | None:
    """A warning, if a sample of the shots contradicts the sector by much, and beyond doubt."""
    plan = data.plan
    if plan.sector is None:
        return None
    if plan.settings.keeps(range(plan.n_qubits)) or kept_counts(plan):
        cause = _wrong_count(_sample(data))
    elif plan.twirled or plan.settings.pairs_majoranas:
        try:
            cause = _misfit(_sample(data))
        except FermiscopeError:  # What cannot be tallied is refused when it is asked for.
            return None
    else:
        return None
    return cause and (
        f"The shots contradict the declared sector ({plan.sector}): {cause}. Either the sector "
        "looks wrong for this preparation, or the bit order is wrong, or the noise is extreme."
    )


def reversal(data: Shots, hamiltonian: Operator | None = None) -> str | None:
    """A warning, if the energy is far lower with the bits of each shot in the opposite order.

    Settings that keep the sector cannot show a wrong order otherwise, if the spins are as many.
    A plan for one Hamiltonian brings its own.
    """
    plan, n = data.plan, data.plan.n_qubits
    if plan.score is not None:
        is_whole = prepared_counts(data).all()
        hamiltonian = plan.score.target if is_whole else None
    if hamiltonian is None or (plan.twirled and plan.sector is not None):
        return None
    if all(map(_has_known_order, batches_of(data))):
        return None
    sample = _sample(data, every_setting=plan.score is not None)
    flipped = [
        replace(b, bits=np.packbits(unpack_words(b.bits, n)[:, ::-1], axis=1, bitorder="little"))
        for b in loaded(sample)
    ]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FermiscopeWarning)
            ours, other = (
                estimator_for(Mitigation(Reading(shots))).expectations([hamiltonian])[0].real
                for shots in (sample, Shots(plan, flipped))
            )
    except FermiscopeError:  # The sample gives no energy yet.
        return None
    terms = hamiltonian.to_majorana()
    spread = np.linalg.norm((terms - terms.constant).coefficients)  # Of the whole spectrum.
    least = max(_SIGMAS * np.hypot(ours.stderr, other.stderr), _LEAST_GAP * spread)
    return _REVERSED if ours.value - other.value > least else None


def _has_known_order(batch: BatchSource) -> bool:
    """Simulated shots have, and those that `run` fetched from a machine."""
    return batch.source.startswith(SIMULATED) or "machine" in batch.notes


def _sample(data: Shots, *, every_setting: bool = False) -> Shots:
    """Evenly spaced batches, settings and shots, so that the check costs little at any size."""
    batches = batches_of(split_calibration(data)[0])
    most = _SAMPLED_SETTINGS // data.plan.settings.reading_cost
    share = 0.0
    if every_setting:  # A setting with many shots has a large variance, so it keeps its share.
        most, share = data.shots * len(batches), min(1, _SAMPLED_SHOTS / data.shots)
    else:
        batches = tuple(batches[i] for i in _spaced(len(batches), _SAMPLED_BATCHES))
    sample = []
    for batch in (source.load() for source in batches):
        runs = _spaced(len(batch.counts), most // len(batches))
        firsts, counts = (np.cumsum(batch.counts) - batch.counts)[runs], batch.counts[runs]
        kept = np.maximum(counts.clip(max=_SAMPLED_REPEATS), (share * counts).astype(np.int64))
        run = np.repeat(np.arange(len(runs)), kept)
        turn = np.arange(len(run)) - (np.cumsum(kept) - kept)[run]
        rows = firsts[run] + (2 * turn + 1) * counts[run] // (2 * kept[run])
        if len(rows):
            sample.append(Batch(batch.source, batch.settings[runs], kept, batch.bits[rows]))
    return Shots(data.plan, sample)


def _spaced(size: int, most: int) -> Array:
    if size <= most:
        return np.arange(size)
    # At random, since a regular step could fall into few of the groups that give error bars.
    return np.sort(np.random.default_rng(0).choice(size, most, replace=False, shuffle=False))


def _wrong_count(data: Shots) -> str | None:
    """Rotations of orbitals keep the number of particles, so each shot shows it."""
    assert data.plan.sector is not None
    found = data.to_bits()[1].sum(axis=1, dtype=int)
    counts = np.bincount(found, minlength=data.plan.n_qubits + 1)
    if counts.max() > 4 * counts[data.plan.sector.particles] + _SIGMAS**2:
        return f"they most often have {counts.argmax()} particles"
    return None


def _misfit(data: Shots) -> str | None:
    plan = data.plan
    terms, moments, factors = _fit(data, 2 if plan.n_qubits <= _TWO_BODY_UP_TO else 1)
    for counts in _classes(plan, 2):
        factor = factors.get(counts)
        if factor is not None:
            name = f"the {class_name(counts)} terms"
            low, high = factor.value + np.array([-1, 1]) * _SIGMAS * factor.stderr
            found = f"{name} have the damping factor {factor}"
            if low > _damping.WELL_ABOVE_ONE or high < 0:
                return f"{found}, which no noise can give"
            if sum(counts) == 1 and factor.value + 3 * factor.stderr < _LEAST_SIGNAL:
                return f"{found}, so almost no signal is left"
        if factor is None or not _damping.is_usable(factor):
            if sum(counts) > 1:
                continue
            # At half filling Σ Z must vanish whatever the factor, which is at most 1.
            factor = Linearized(np.array(1.0), np.zeros(moments.means.residuals.shape[1]))
            if counts in factors:
                continue
        scale = 2 * min(1, factor.value + _SIGMAS * factor.stderr)
        for damped, ideal, _ in _damping.identities(plan, terms, moments, counts, factors):
            shifts = factor.value * ideal.residuals + np.outer(ideal.value, factor.residuals)
            miss = Linearized(damped.value - factor.value * ideal.value, damped.residuals - shifts)
            sizes = np.abs(miss.value) * (np.abs(miss.value) > _SIGMAS * miss.stderr) / scale
            if sizes.max(initial=0) > _MOST_MISFIT:
                what = "a conserved number" if sum(counts) == 1 else "a two-body sum rule"
                return f"{what} is off by {sizes.max():.2f} particles"
    return None


def _classes(plan: Plan, degree: int) -> list[Class]:
    every = _damping.below([tuple(min(degree, len(block)) for block in plan.blocks)])
    return sorted((c for c in every if 0 < sum(c) <= degree), key=lambda c: (sum(c), c[::-1]))


def _fit(data: Shots, degree: int) -> tuple[Terms, Moments, _damping.Factors]:
    plan, classes = data.plan, _classes(data.plan, degree)
    reader = TermEstimator(Mitigation(Reading(data)))
    terms = ChosenTerms(plan.n_qubits, *(z_strings(plan, counts) for counts in classes))
    moments = reader.moments(terms, reader.tally(terms))[1]
    return terms, moments, _damping.factors_from_symmetry(plan, terms, moments, classes)


def total_damping(data: Shots) -> dict[str, Estimate]:
    """Of one- and two-body terms, with nothing divided out first. Empty if nothing can tell."""
    plan = data.plan
    is_even = plan.twirled or plan.settings.pairs_majoranas
    if not is_even or (plan.sector is None and plan.calibration is None):
        return {}
    reading = Reading(data, split_calibration(data)[1])
    return TermEstimator((Symmetry if plan.sector else Calibration)(reading)).damping()


def drift(data: Shots) -> list[tuple[int, dict[str, Estimate]]]:
    """(batches so far, total damping) for stretches of batches, in the order that they came."""
    prepared, calibration = split_calibration(data)
    shown = prepared if data.plan.sector or calibration is None else calibration
    telling = {b.source: n_runs for b in batches_of(shown) if (n_runs := len(b.runs()[0]))}
    parts = []
    batches = sorted((batch for batch in batches_of(data) if batch.source in telling), key=_arrival)
    n_parts = min(_PARTS, len(batches), sum(telling.values()) // _SETTINGS_A_PART)
    for numbers in np.array_split(np.arange(len(batches)), n_parts) if n_parts > 1 else []:
        part = Shots(data.plan, [batches[number] for number in numbers])
        parts.append((int(numbers[-1]) + 1, total_damping(part)))
    return [part for part in parts if part[1]]


def _arrival(batch: BatchSource) -> tuple[float, int]:
    return float(batch.notes.get("time", 0)), int(batch.runs()[0].min())
