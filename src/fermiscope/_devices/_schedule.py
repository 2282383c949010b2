"""Cutting the shots that are missing into circuits, and the circuits into few jobs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fermiscope._devices._programs import Track
from fermiscope._support.checks import Array
from fermiscope.circuits.rewrites._twirl import BALANCED
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._plan import Plan, parts_of

_JOB, _CIRCUIT = 6000, 10
"""What a job and a circuit cost, in shots. IBM bills about 2 s a job and 0.35 ms a shot."""
_BLOCKS = 8
"""The mean number of blocks of a setting in a sweep."""
_MOST_EXTRA = 0.02
"""The share by which rounding up to whole blocks may raise the shots."""


class Limits(NamedTuple):
    circuits: int
    shots: int
    """Of one circuit."""
    job_shots: int
    mixes_shots: bool
    """The circuits of a job may differ in their shots."""
    fewest_shots: int


def still_due(arm: Arm, taken: Array) -> Array:
    """Rows (setting, copy, shots) that an arm lacks, given such rows of what it has.

    An arm with no block has only the copy 0. Shots of an unknown copy, −1, fill the first gaps.
    """
    shares = arm.plan.shots_per_setting
    block = arm.block or int(shares.max())
    counts = -(-shares // block)
    firsts, settings = np.cumsum(counts) - counts, np.repeat(np.arange(len(shares)), counts)
    copies = np.arange(len(settings)) - firsts[settings]
    due = np.minimum(shares[settings] - copies * block, block)
    is_known = (taken[:, 1] >= 0) & (taken[:, 1] < counts[taken[:, 0]])
    known, unknown = taken[is_known], taken[~is_known]
    np.subtract.at(due, firsts[known[:, 0]] + known[:, 1], known[:, 2])
    due, loose = due.clip(min=0), np.bincount(unknown[:, 0], unknown[:, 2], len(shares))
    earlier = np.cumsum(due) - due
    due -= (loose[settings] - earlier + earlier[firsts][settings]).clip(0, due).astype(np.int64)
    return np.column_stack([settings, copies, due])[due > 0]


def jobs(tracks: Sequence[Track], due: dict[str, Array], limits: Limits) -> list[Array]:
    """For each job, rows (track, setting, copy, shots). Rounds run one after another."""
    found = []
    for number in sorted({track.arm.round for track in tracks}):
        shares = [
            np.insert(_share(track, due[track.arm.name]), 0, i, axis=1)
            for i, track in enumerate(tracks)
            if track.arm.round == number
        ]
        if len(rows := np.concatenate(shares)):
            runs = _in_blocks(tracks, rows, limits)
            times = _times(tracks, runs)
            order = np.lexsort((runs[:, 0], times))
            cuts = sorted(_cut(runs[order], times[order], limits), key=lambda cut: cut[0])
            found += [job for _, job in cuts]
    return found


def _share(track: Track, due: Array) -> Array:
    """A random setting goes to one placement. The shots of a designed one are shared among all."""
    plan, line, n_lines = track.arm.plan, track.line, track.n_lines
    if n_lines == 1:
        return due
    place = (np.random.default_rng(0).permutation(plan.n_settings) % n_lines)[due[:, 0]]
    if track.arm.block:
        shots = due[:, 2] * ((place + due[:, 1] // BALANCED) % n_lines == line)
    elif plan.random:
        shots = due[:, 2] * (place == line)
    else:
        shots = (due[:, 2] + (line - place) % n_lines) // n_lines
    return np.column_stack([due[:, :2], shots])[shots > 0]


def _in_blocks(tracks: Sequence[Track], rows: Array, limits: Limits) -> Array:
    """Each row as circuits of a large and of a small number of shots."""
    due, most = rows[:, 3], min(limits.shots, limits.job_shots)
    blocks = np.array([track.arm.block or 0 for track in tracks])[rows[:, 0]]
    if limits.mixes_shots:
        large, small = np.full(len(due), most), np.maximum(due % most, 1)
    elif blocks.any():
        # What came back short is made up exactly. Arms with no block of their own take the others'.
        whole = np.where(blocks, blocks, blocks.max())
        large = -(-whole // -(-whole // most))
        small = np.where((blocks > 0) & (due < blocks) & (due % large > 0), due % large, large)
    else:
        large, small = (np.full(len(due), size) for size in _block_sizes(due, most, limits))
    counts = np.column_stack([due // large, -(-(due % large) // small)]).ravel()
    runs = np.repeat(rows, 2, axis=0)
    runs[:, 3] = np.column_stack([large, small]).ravel().clip(min=limits.fewest_shots)
    return np.repeat(runs, counts, axis=0)


def _block_sizes(due: Array, most: int, limits: Limits) -> tuple[int, int]:
    """The two numbers of shots a circuit that cost least, in jobs, circuits and extra shots."""
    values, weights = np.unique(due, return_counts=True)
    own = {*values[np.argsort(-weights)[:4]].tolist(), *values[[0, -1]].tolist()}
    own |= {math.gcd(*values.tolist()), most} | {-(-v // -(-v // most)) for v in own}
    own |= {round(limits.fewest_shots * 1.3**k) for k in range(50)}
    sizes = sorted(size for size in own if min(limits.fewest_shots, most) <= size <= most)

    def cost(pair: tuple[int, int]) -> float:
        small, large = pair
        counts = int(weights @ -(-(values % large) // small)), int(weights @ (values // large))
        extra = counts[0] * small + counts[1] * large - int(due.sum())
        groups = [(sum(counts), small)] if small == large else zip(counts, pair, strict=True)
        n_jobs = sum(-(-n // min(limits.circuits, limits.job_shots // size)) for n, size in groups)
        if extra > _MOST_EXTRA * due.sum():
            return math.inf
        # The plan's own numbers are worth a second job.
        return extra + 2 * _JOB * (extra > 0) + _CIRCUIT * sum(counts) + _JOB * n_jobs

    return min(itertools.combinations_with_replacement(sizes, 2), key=cost)[::-1]


def _times(tracks: Sequence[Track], runs: Array) -> Array:
    """When each circuit runs, from 0 to 1. Every setting of every arm is spread over the round."""
    times = np.empty(len(runs))
    for number in np.unique(runs[:, 0]).tolist():
        arm, rows = tracks[number].arm, np.flatnonzero(runs[:, 0] == number)
        settings = runs[rows, 1]
        _, firsts, which, counts = np.unique(settings, True, True, True)
        size = BALANCED if arm.twirl_seed is not None else 1
        groups, n_groups = (np.arange(len(rows)) - firsts[which]) // size, -(-counts // size)
        sizes = [len(part.span) for part in parts_of(arm.plan)]
        offsets = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
        times[rows] = (groups + offsets[settings]) / n_groups[which]
    return times


def _cut(runs: Array, times: Array, limits: Limits) -> Iterator[tuple[float, Array]]:
    """(the mean time of each job, its rows)."""
    kinds = np.zeros(len(runs)) if limits.mixes_shots else runs[:, 3]
    for kind in np.unique(kinds):
        rows, start = np.flatnonzero(kinds == kind), 0
        totals = np.concatenate([[0], np.cumsum(runs[rows, 3])])
        n_jobs = max(-(-len(rows) // limits.circuits), -(-int(totals[-1]) // limits.job_shots))
        size = min(limits.circuits, BALANCED * -(-len(rows) // (BALANCED * n_jobs)))
        while start < len(rows):
            fitting = int(np.searchsorted(totals, totals[start] + limits.job_shots, "right")) - 1
            own = rows[start : min(start + size, fitting)]
            yield float(times[own].mean()), runs[own]
            start += len(own)


def in_equal_blocks(plan: Plan) -> tuple[Plan, int]:
    """(the plan with about the same shots, in multiples of one block; that block)."""
    block = int(np.gcd.reduce(plan.shots_per_setting))
    if plan.shots <= 2 * _BLOCKS * block * plan.n_settings:
        return plan, block
    block = max(1, plan.shots // (_BLOCKS * plan.n_settings))
    if plan.random:  # Its shares differ by one shot at most.
        block = int(plan.shares.min())

    def rounded(part: Plan) -> Plan:
        ideal, total = part.shares / block, max(len(part.shares), int(part.shares.sum()) // block)
        counts = np.maximum(ideal.astype(np.int64), 1)
        while counts.sum() > total:
            counts[np.argmax(np.where(counts > 1, (counts - 1) / ideal, -1))] -= 1
        counts[np.argsort(counts - ideal, kind="stable")[: total - counts.sum()]] += 1
        calibration = part.calibration and rounded(part.calibration)
        return replace(part, shares=counts * block, calibration=calibration)

    return rounded(plan), block
