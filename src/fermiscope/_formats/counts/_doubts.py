"""Whether counts look like those of their plan. These checks hold for any state."""

from __future__ import annotations

import numpy as np

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope.plans._core._batch import Batch
from fermiscope.plans._core._plan import Plan, parts_of

_MOST_MEANS, _FEWEST_SHOTS, _MOST_SHOTS = 512, 8, 4096
_ANOTHER_PLAN = (
    "Check that the circuits were written for this very plan, with its seed, and that the counts "
    "kept their numbers."
)


def unplanned_shots(taken: Array, planned: Array, noun: str = "setting") -> str | None:
    """A warning, unless the shots are as planned, fewer, or rounded up by less than double."""
    if (is_far := taken >= 2 * planned).any():
        k = int(np.argmax(taken / planned))
        return (
            f"{is_far.sum():,} of the {noun}s have at least twice their planned shots, such as "
            f"{noun} {k} with {taken[k]:,} for {planned[k]:,}. If so many were not run, the error "
            f"bars are too small: look for a job that is listed twice. {_ANOTHER_PLAN}"
        )
    is_over, is_under = taken > planned, (taken > 0) & (taken < planned)
    if is_over.any() and is_under.any() and np.ptp(taken[taken > 0]) and np.ptp(planned):
        k = int(np.argmax(taken - planned))
        return (
            f"The shots do not follow the plan: {is_over.sum():,} of the {noun}s have more and "
            f"{is_under.sum():,} have fewer, such as {noun} {k} with {taken[k]:,} for "
            f"{planned[k]:,}. {_ANOTHER_PLAN}"
        )
    return None


def misfit(plan: Plan, batch: Batch) -> str | None:
    """A warning, if no state could give these shots in these settings."""
    for part in parts_of(plan):
        settings, means, shots = _means(batch, part.span, plan.n_qubits)
        if not len(settings):
            continue
        if part.plan.method == "readout":
            # Setting 0 leaves every qubit in 0, and setting 1 flips them all.
            if (means.mean(axis=1) * (1 - 2 * settings) < 0.5 - 3 / np.sqrt(shots)).any():
                return (
                    f"The calibration circuits did not give the bits they prepare. {_ANOTHER_PLAN}"
                )
        elif hasattr(kind := part.plan.settings, "matrices") and (
            size := _disagreement(kind.matrices(settings), means, shots)
        ):
            return (
                "The settings contradict each other: no 1-RDM gives the occupations in all of "
                f"them, which miss the best fit by {size / 2:.2f} on average. {_ANOTHER_PLAN} A "
                "wrong bit order can do this too."
            )
    return None


def _means(batch: Batch, span: range, n: int) -> tuple[Array, Array, Array]:
    """(settings, ⟨Z⟩ of each qubit, shots) for a sample of the runs in `span`."""
    is_inside = (batch.settings >= span.start) & (batch.settings < span.stop)
    runs = np.flatnonzero(is_inside & (batch.counts >= _FEWEST_SHOTS))
    runs = runs[np.unique(batch.settings[runs], return_index=True)[1]]
    rng, starts = np.random.default_rng(0), np.cumsum(batch.counts) - batch.counts
    runs = rng.choice(runs, min(len(runs), _MOST_MEANS // n), replace=False)
    means = np.empty((len(runs), n))
    for row, (start, count) in enumerate(zip(starts[runs], batch.counts[runs], strict=True)):
        # Counts arrive sorted by outcome, so the first shots are no fair sample.
        some = np.arange(count) if count <= _MOST_SHOTS else rng.integers(count, size=_MOST_SHOTS)
        means[row] = 1 - 2 * unpack_words(batch.bits[start + some], n).mean(axis=0)
    return batch.settings[runs] - span.start, means, batch.counts[runs].clip(max=_MOST_SHOTS)


def _disagreement(rotations: Array, means: Array, shots: Array) -> float:
    """The root-mean-square misfit of ⟨Z⟩, if it is far beyond shot noise and uneven damping.

    After the rotation Q, ⟨Z_j⟩ = (Q Γ Qᵀ)[2j, 2j + 1] for one covariance matrix Γ, plus an offset
    for each qubit from its readout. What lies outside that linear space is the misfit.
    """
    n_settings, n = means.shape
    u, v = (rotations[:, side::2].reshape(-1, 2 * n).astype(float) for side in (0, 1))
    gram = (u @ u.T) * (v @ v.T) - (u @ v.T) * (v @ u.T) + np.tile(np.eye(n), (n_settings,) * 2)
    weights, vectors = np.linalg.eigh(gram)
    outside = vectors[:, weights < 1e-4]
    if outside.shape[1] < 16:
        return 0.0
    variances = ((1 - means**2 + 2 / shots[:, None]) / (shots[:, None] - 1)).ravel()
    noise, missed = (variances @ outside**2).mean(), np.mean((means.ravel() @ outside) ** 2)
    signal = means.var(axis=0, ddof=1).mean() - variances.mean()
    is_clear = missed > noise * (2 + 8 * np.sqrt(2 / outside.shape[1]))
    return (
        float(np.sqrt(missed - noise))
        if is_clear and missed - noise > max(signal / 3, 0.005)
        else 0.0
    )
