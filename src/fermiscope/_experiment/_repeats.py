"""Finding a job inside other shots, as when a file of all results so far follows its parts."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from fermiscope._experiment._copies import circuits_of
from fermiscope._formats.counts._twice import BEYOND_CHANCE, mixed, surprise
from fermiscope._support.checks import Array
from fermiscope.plans._core._batch import Batch

RUN = np.dtype(
    [
        ("owner", "<i4"),
        ("arm", "<i4"),
        ("setting", "<i4"),
        ("copy", "<i4"),
        ("count", "<i8"),
        ("mark", "<u8"),
    ]
)
"""The shots of one circuit from one source, its `owner`. `copy` is −1 where none is named.

`mark` is a hash of the circuit and its shots, which ignores their order.
"""
_ROWS_AT_ONCE = 2**20


def is_unnamed(source: str) -> bool:
    """Whether a source is only a hash of its shots. Any other names a job, and is trusted."""
    return re.fullmatch(r"(counts|bits) [0-9a-f]+", source) is not None


def runs_of(batch: Batch, arm_number: int, *, marked: bool = True) -> Array:
    circuits = circuits_of(batch)
    runs = np.zeros(len(circuits), RUN)
    runs["arm"], (runs["setting"], runs["copy"], runs["count"]) = arm_number, circuits.T
    if marked and len(runs):
        firsts, hashes, counts = _outcomes(batch)
        sums = np.add.reduceat(hashes * counts.astype(np.uint64), firsts)
        runs["mark"] = mixed([_shapes(runs), sums])
    return runs


def surprise_of(batch: Batch) -> Array:
    """For each run, −ln of the most that the chance of its counts can be."""
    firsts, hashes, counts = _outcomes(batch)
    which = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(hashes)))
    return surprise(which, hashes, counts)


def repeated_runs(
    runs: Array, earlier: Array, is_surplus: Array, surprises: Callable[[], Array]
) -> Array:
    """A mask of the `runs` of one source that copy some of `earlier`.

    A few shots can agree by chance. They count only if they agree with an earlier source in every
    circuit where both have as many shots, and together are improbable or more than the plan asks
    for, which `is_surplus` says for each run.
    """
    repeated = np.zeros(len(runs), bool)
    places = _places(earlier["mark"], runs["mark"])
    if not (agrees := places >= 0).any():
        return repeated
    owners, places, n_owners = earlier["owner"][agrees], places[agrees], earlier["owner"].max() + 1
    rivals = _places(_shapes(earlier), _shapes(runs))
    n_could = np.bincount(earlier["owner"][rivals >= 0], minlength=n_owners)
    is_whole = np.bincount(owners, minlength=n_owners) == n_could
    n_rivals = np.bincount(rivals[rivals >= 0], minlength=len(runs))
    evidence, enough = surprises()[places], BEYOND_CHANCE + np.log(n_rivals.max())
    # Among several sources with as many shots of a circuit, one may well agree by chance.
    is_alone = is_whole[owners] & (n_rivals[places] == 1)
    is_copied = np.bincount(owners, ~(is_surplus[places] & is_alone), n_owners) == 0
    is_copied &= is_alone.sum() == np.count_nonzero(n_rivals)
    is_copied |= is_whole & (np.bincount(owners, evidence, n_owners) > enough)
    is_copied[owners[evidence > enough]] = True
    # Many small jobs can be too few shots each, and yet improbable together.
    if is_alone.sum() == np.count_nonzero(n_rivals) and evidence[is_alone].sum() > enough:
        is_copied[owners[is_alone]] = True
    repeated[places[is_copied[owners]]] = True
    return repeated


def _outcomes(batch: Batch) -> tuple[Array, Array, Array]:
    """(each run's first stretch, hashes, counts) for the stretches of equal shots."""
    bits, sizes = batch.bits, circuits_of(batch)[:, 2]
    edges, starts = np.cumsum(sizes) - sizes, []
    for first in range(0, len(bits), _ROWS_AT_ONCE):
        part = bits[first : first + _ROWS_AT_ONCE]
        is_new = np.arange(len(part)) == 0
        for column in part.T:
            is_new[1:] |= column[1:] != column[:-1]
        is_new[edges[(edges >= first) & (edges < first + len(part))] - first] = True
        starts.append(first + np.flatnonzero(is_new))
    rows = np.concatenate(starts)
    words = np.zeros((len(rows), -(-bits.shape[1] // 8) * 8), np.uint8)
    words[:, : bits.shape[1]] = bits.take(rows, axis=0)
    hashes = mixed(list(words.view(np.uint64).T))
    return np.searchsorted(rows, edges), hashes, np.diff(rows, append=len(bits))


def _shapes(runs: Array) -> Array:
    return mixed([runs[name] for name in ("arm", "setting", "copy", "count")])


def _places(values: Array, table: Array) -> Array:
    """Where each of many values is in a short table, or −1."""
    order, low = np.argsort(table), np.uint64(2**18 - 1)
    sieve = np.zeros(2**18, bool)
    sieve[table & low] = True
    near = np.flatnonzero(sieve[(values & low).view(np.int64)])
    found = order[np.searchsorted(table[order], values[near]).clip(max=len(table) - 1)]
    places = np.full(len(values), -1)
    places[near] = np.where(table[found] == values[near], found, -1)
    return places
