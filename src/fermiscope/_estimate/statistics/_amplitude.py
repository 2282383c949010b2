"""The fit of amplitude estimation: cos θ, from means that follow a exp(−γm) cos((2m + 1) θ).

The likelihood has many peaks in θ, so it is maximized over a and γ on a fine grid of θ.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.special import chdtrc, xlogy

from fermiscope._estimate.statistics._compose import with_systematic
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array
from fermiscope._support.errors import warn

_STRAY_MEAN = 0.2
"""The usual size of the mean of those shots that met an error. The model takes it to be 0."""
_SIGMAS = 3
_PEAKS, _ZOOMS, _STEPS = 8, 6, 10


def fitted_amplitude(depths: Array, shots: Array, odd: Array, fidelity: float) -> Estimate:
    """odd[j] of shots[j] gave −1 after depths[j] iterations.

    One iteration, with the preparation and the readout, keeps at least `fidelity`. Without such a
    bound, a mean near 0 could not be told from a signal that noise has wiped out.
    """
    means, loss = 1 - 2 * odd / shots, -math.log(min(max(fidelity, 0.01), 1))
    # Three times over and more, since some errors do no harm to a circuit that returns to 0.
    limits = 3 * loss + np.array([0.05, 0.01])
    _, misfits, losses = _profile(depths, shots, means, limits)
    lost = -np.expm1(-losses[misfits.argmin()] @ [np.ones(len(depths)), depths])
    worth = 1 / (1 + shots * (_STRAY_MEAN * lost) ** 2 / (1 - means**2 + 1 / shots))
    angles, misfits, _ = _profile(depths, shots * worth, means, limits)
    best, spare = misfits.argmin(), len(depths) - 3
    excess = (misfits - misfits[best]) / max(1, misfits[best] / spare)
    gaps = np.abs(np.cos(angles) - np.cos(angles[best]))
    error = float((gaps / np.sqrt(excess.clip(min=1)))[excess <= _SIGMAS**2].max())
    if fidelity < 0.1 or chdtrc(spare, misfits[best]) < 1e-4:
        cause = "Noise leaves almost no signal" if fidelity < 0.1 else "The means do not fit"
        warn(f"{cause}, so amplitude estimation failed. Use a shorter circuit, or fs.measure.")
        error = 1.0
    information = shots * worth * ((1 - lost) * (2 * depths + 1)) ** 2
    share = information @ worth / information.sum() if error < 1 else 0.0
    found = Estimate(float(np.cos(angles[best])), error * math.sqrt(share))
    key = "amplitude", odd.tobytes(), shots.tobytes()
    return with_systematic(found, key, np.array([error * math.sqrt(max(1 - share, 0))]))


def _profile(
    depths: Array, shots: Array, means: Array, limits: Array
) -> tuple[Array, Array, Array]:
    """(angles θ, the least deviance at each, its −log a and γ), more densely near the peaks."""
    angles, spacing = np.linspace(0, math.pi, 16 * (2 * depths[-1] + 1) + 1, retstep=True)
    found = [(angles, *_best_damping(angles, depths, shots, means, limits))]
    walled = np.pad(found[0][1], 1, constant_values=np.inf)
    peaks = np.flatnonzero((walled[1:-1] <= walled[:-2]) & (walled[1:-1] <= walled[2:]))
    centres = angles[peaks[np.argsort(found[0][1][peaks])[:_PEAKS]]]
    for zoom in range(_ZOOMS):
        near = (centres[:, None] + spacing / 4**zoom * np.linspace(-2, 2, 17)).clip(0, math.pi)
        found.append((near.ravel(), *_best_damping(near.ravel(), depths, shots, means, limits)))
        centres = near[np.arange(len(near)), found[-1][1].reshape(near.shape).argmin(axis=1)]
    angles, misfits, losses = map(np.concatenate, zip(*found, strict=True))
    return angles, misfits, losses


def _best_damping(
    angles: Array, depths: Array, shots: Array, means: Array, limits: Array
) -> tuple[Array, Array]:
    """By Fisher scoring for every angle at once, with −log a and γ between 0 and `limits`."""
    waves = (1 - 1e-12) * np.cos(np.outer(angles, 2 * depths + 1))
    powers = np.array([np.ones(len(depths)), depths])
    seen = [(1 + sign * means) / 2 for sign in (1, -1)]
    perfect = sum(xlogy(share, share) for share in seen)
    losses, misfits = np.zeros((len(angles), 2)), np.full(len(angles), np.inf)

    def attempt(tried: Array) -> Array:
        model = waves * np.exp(-tried @ powers)
        logs = seen[0] * np.log((1 + model) / 2) + seen[1] * np.log((1 - model) / 2)
        deviances = 2 * (perfect - logs) @ shots
        is_better = deviances < misfits
        losses[is_better], misfits[is_better] = tried[is_better], deviances[is_better]
        return is_better

    for fractions in itertools.product((0.01, 0.3), (0.001, 0.03, 0.2, 1)):
        attempt(np.tile(limits * fractions, (len(angles), 1)))
    lengths = np.ones((len(angles), 1))
    for _ in range(_STEPS):
        model = waves * np.exp(-losses @ powers)
        weights = shots * model / (1 - model**2 + 1 / shots)
        pulls = (weights * (model - means)) @ powers.T
        is_free = np.where(pulls > 0, losses < limits, losses > 0)
        rows = is_free[:, :, None] * powers
        curvatures = (rows * (weights * model)[:, None]) @ rows.transpose(0, 2, 1)
        curvatures = curvatures * (1 + 1e-9 * np.eye(2)) + 1e-9 * np.eye(2)
        steps = np.linalg.solve(curvatures, (pulls * is_free)[..., None])[..., 0]
        is_better = attempt((losses + lengths * steps).clip(0, limits))
        lengths = np.where(is_better[:, None], np.minimum(2 * lengths, 1), lengths / 4)
    return misfits, losses
