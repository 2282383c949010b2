"""Sampling a Gaussian state: each measured mode updates the covariance matrix of the others."""

from __future__ import annotations

import numpy as np

from fermiscope._simulate.samplers._runs import Runs, Sampler
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope._support.streams import random_uniform, random_word
from fermiscope.gaussian._matrices import product_covariance
from fermiscope.gaussian._state import GaussianState
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._permutations import Permutations
from fermiscope.plans._kinds._rotations import Rotations

_LANES, _MOST_LANE_QUBITS = 32, 40
"""Single shots are sampled this many at a time, as long as their matrices fit in the cache."""


def with_ancillas(state: GaussianState, n_qubits: int) -> Array:
    covariance = product_covariance(np.ones(n_qubits))
    covariance[: 2 * state.n_modes, : 2 * state.n_modes] = state.covariance
    return covariance


def permutation_sampler(state: GaussianState, plan: Plan) -> Sampler:
    settings, covariances = plan.settings, with_ancillas(state, plan.n_qubits)[None]
    assert isinstance(settings, Permutations)

    def sample(runs: Runs, key: np.uint64) -> Array:
        bits = runs.empty_bits(plan.n_qubits)

        def work(part: Runs) -> None:
            order, signs = settings.order[part.settings], settings.signs[part.settings]
            if plan.n_qubits <= _MOST_LANE_QUBITS and (part.counts == 1).all():
                _sample_singly(covariances[0], order, signs, *part, key, bits)
            else:
                _sample(covariances, order, signs, *part, key, bits)

        runs.in_threads(work)
        return bits

    return sample


def rotation_sampler(state: GaussianState, plan: Plan) -> Sampler:
    settings, covariance = plan.settings, with_ancillas(state, plan.n_qubits)
    assert isinstance(settings, Rotations)
    size = len(covariance)
    at_once = max(1, 2**18 // size**2)
    unmoved = Permutations(np.tile(np.arange(size), (at_once, 1)), np.ones((at_once, size), int))
    order, signs = unmoved.order.copy(), unmoved.signs.copy()

    def sample(runs: Runs, key: np.uint64) -> Array:
        bits = runs.empty_bits(plan.n_qubits)

        def work(part: Runs) -> None:
            for start in range(0, len(part.settings), at_once):
                some = Runs(*(array[start : start + at_once] for array in part))
                matrices = settings.matrices(some.settings)
                rotated = matrices @ covariance @ matrices.swapaxes(1, 2)
                _sample(rotated, order, signs, *some, key, bits)

        runs.in_threads(work)
        return bits

    return sample


@kernel
def _sample(
    covariances: Array,
    order: Array,
    signs: Array,
    settings: Array,
    firsts: Array,
    counts: Array,
    starts: Array,
    key: np.uint64,
    bits: Array,
) -> None:
    """Measure covariances[r], or the only one, after the permutation (order[r], signs[r]).

    Shots that agree so far share one matrix. Of two branches the smaller goes first, so that only
    log2(shots) matrices wait at once. Only the lower triangles are kept.
    """
    size, most, depth = order.shape[1], 0, 1
    for count in counts:
        most = max(most, count)
    while most >> depth:
        depth += 1
    matrices, shots = np.empty((depth + 1, size, size), np.float64), np.empty(most, np.int64)
    nodes = np.empty((depth + 1, 3), np.int64)
    for run in range(len(settings)):
        covariance = covariances[run if len(covariances) > 1 else 0]
        for a in range(size):
            source, row, sign = covariance[order[run, a]], matrices[0, a], float(signs[run, a])
            for b in range(a):
                row[b] = sign * signs[run, b] * source[order[run, b]]
        for shot in range(counts[run]):
            shots[shot] = shot
        stream = random_word(key, settings[run])
        level, mode, begin, end = 0, size // 2 - 1, 0, counts[run]
        while True:
            if mode < 0:
                if level == 0:
                    break
                level -= 1
                mode, begin, end = nodes[level, 0], nodes[level, 1], nodes[level, 2]
                continue
            chance_of_zero, middle = (1 - matrices[level, 2 * mode + 1, 2 * mode]) / 2, begin
            for shot in range(begin, end):
                number = shots[shot]
                draw = random_uniform(stream, (firsts[run] + number) * size + mode)
                is_zero = draw < chance_of_zero
                shots[shot], shots[middle] = shots[middle], number
                bits[starts[run] + number, mode >> 3] |= (1 - is_zero) << (mode & 7)
                middle += is_zero
            larger = 1.0 if 2 * middle > begin + end else -1.0
            is_split = begin < middle < end
            if is_split:
                for a in range(2 * mode + 2):
                    for b in range(a):
                        matrices[level + 1, a, b] = matrices[level, a, b]
            _condition(matrices[level], mode, larger)
            if is_split:
                _condition(matrices[level + 1], mode, -larger)
                nodes[level, 0] = mode - 1
                if larger > 0:
                    nodes[level, 1], nodes[level, 2], begin = begin, middle, middle
                else:
                    nodes[level, 1], nodes[level, 2], end = middle, end, middle
                level += 1
            mode -= 1


@kernel
def _sample_singly(
    covariance: Array,
    order: Array,
    signs: Array,
    settings: Array,
    firsts: Array,
    counts: Array,
    starts: Array,
    key: np.uint64,
    bits: Array,
) -> None:
    """The bits of `_sample`, for runs of one shot.

    Rows are too short for vector instructions, so the last axis of every array is over shots.
    """
    size, source = order.shape[1], covariance.reshape(-1)
    matrices, outcomes = np.empty((size, size, _LANES)), np.empty(_LANES)
    places, factors = np.empty((size, _LANES), np.uint64), np.empty((size, _LANES))
    runs, streams = np.empty(_LANES, np.int64), np.empty(_LANES, np.uint64)
    for first in range(0, len(settings), _LANES):
        for lane in range(_LANES):
            run = runs[lane] = min(first + lane, len(settings) - 1)  # Spare lanes repeat the last.
            streams[lane] = random_word(key, settings[run])
            for a in range(size):
                places[a, lane], factors[a, lane] = order[run, a], signs[run, a]
        for a in range(size):
            for b in range(a):
                for lane in range(_LANES):
                    value = source[places[a, lane] * np.uint64(size) + places[b, lane]]
                    matrices[a, b, lane] = factors[a, lane] * factors[b, lane] * value
        for mode in range(size // 2 - 1, -1, -1):
            for lane in range(_LANES):
                draw = random_uniform(streams[lane], firsts[runs[lane]] * size + mode)
                is_one = draw >= (1 - matrices[2 * mode + 1, 2 * mode, lane]) / 2
                bits[starts[runs[lane]], mode >> 3] |= is_one << (mode & 7)
                outcomes[lane] = 1 - 2 * is_one
            _condition_lanes(matrices, mode, outcomes)


@kernel
def _condition_lanes(matrices: Array, mode: int, outcomes: Array) -> None:
    """`_condition` of each matrices[:, :, lane]."""
    even, odd = matrices[2 * mode], matrices[2 * mode + 1]
    scales, with_even, with_odd = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for lane in range(_LANES):
        scales[lane] = outcomes[lane] / (1 - outcomes[lane] * odd[2 * mode, lane])
    for a in range(1, 2 * mode):
        row = matrices[a]
        for lane in range(_LANES):
            with_even[lane], with_odd[lane] = (
                scales[lane] * odd[a, lane],
                scales[lane] * even[a, lane],
            )
        for b in range(a):
            for lane in range(_LANES):
                row[b, lane] += with_even[lane] * even[b, lane] - with_odd[lane] * odd[b, lane]


@kernel
def _condition(matrix: Array, mode: int, outcome: float) -> None:
    """By Wick's theorem, the covariance of the modes below `mode` once its Z gave `outcome`."""
    even, odd = matrix[2 * mode], matrix[2 * mode + 1]
    scale = outcome / (1 - outcome * odd[2 * mode])
    for a in range(1, 2 * mode):
        row, with_even, with_odd = matrix[a], scale * odd[a], scale * even[a]
        for b in range(a):
            row[b] += with_even * even[b] - with_odd * odd[b]
