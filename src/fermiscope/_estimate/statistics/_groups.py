"""Dealing shots into independent groups, whose scatter gives the error bars."""

from __future__ import annotations

import hashlib
import zlib
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch

_FEWEST_GROUPS, _MOST_GROUPS = 32, 2048
_TALLY_ENTRIES, _DESIGNED_RUNS = 2**22, 2**18


class Groups(NamedTuple):
    """Group g holds the runs members[edges[g] : edges[g + 1]].

    Run r is counts[r] shots in setting settings[r], from row starts[r] of `bits`.
    """

    edges: Array
    members: Array
    settings: Array
    counts: Array
    starts: Array
    bits: Array

    def shots(self) -> Array:
        """The number in each group."""
        return np.diff(np.concatenate([[0], np.cumsum(self.counts[self.members])])[self.edges])

    def only(self, runs: Array) -> Groups:
        """These runs as one group, with their settings numbered in this order."""
        numbers, edges = np.arange(len(runs)), np.array([0, len(runs)])
        return Groups(edges, numbers, numbers, self.counts[runs], self.starts[runs], self.bits)


class Outcomes(NamedTuple):
    """Group groups[i] holds counts[i] shots that gave bits[i] in setting settings[i]."""

    groups: Array
    settings: Array
    bits: Array
    counts: Array


def distinct(groups: Groups) -> Outcomes:
    """Each outcome of each run once, for estimators that pay much for every one."""
    counts = groups.counts[groups.members]
    places = np.repeat(np.arange(len(counts)), counts)
    rows = (
        np.arange(len(places)) + (groups.starts[groups.members] - counts.cumsum() + counts)[places]
    )
    bits = groups.bits[rows]
    bits = bits[np.lexsort((*bits.T, places))]
    firsts = np.flatnonzero(
        np.r_[True, (bits[1:] != bits[:-1]).any(axis=1) | (np.diff(places) > 0)]
    )
    places = places[firsts]
    return Outcomes(
        np.searchsorted(groups.edges, places, side="right") - 1,
        groups.settings[groups.members[places]],
        bits[firsts],
        np.diff(firsts, append=len(bits)),
    )


def fingerprint(batch: Batch) -> frozenset[int]:
    """A number that tells these shots from others, if there are any.

    The source alone cannot: all simulations with one seed share it.
    """
    sample = np.ascontiguousarray(batch.bits[:: 1 + len(batch.bits) // 2**14]).tobytes()
    found = hashlib.blake2b(f"{batch.source} {len(batch.bits)}".encode() + sample, digest_size=8)
    return frozenset([int.from_bytes(found.digest()) >> 1] if sample else [])


def n_groups_for(n_terms: int, plan: Plan) -> int:
    """As many as are cheap and of use. It is even, so a shot's half does not depend on it."""
    # A designed setting is tallied once in every group.
    units = len(plan.settings) if plan.random else max(128, _DESIGNED_RUNS // len(plan.settings))
    useful = min(plan.shots // 16, units)
    wanted = min(_TALLY_ENTRIES // n_terms, 2 * useful, _MOST_GROUPS)
    return max(2 ** wanted.bit_length() // 2, _FEWEST_GROUPS)


def dealt(batch: Batch, n_groups: int, *, whole_settings: bool) -> Groups:
    """Shots of a random setting share its noise, so it stays whole.

    Those of a designed setting are dealt at random, since counts arrive sorted by outcome.
    """
    settings, counts, bits = batch.settings.copy(), batch.counts.copy(), batch.bits.copy()
    if whole_settings:
        group = (settings % n_groups).astype(np.int16)
    else:
        rng = np.random.default_rng(zlib.crc32(batch.source.encode()))
        group = (rng.integers(_MOST_GROUPS, size=len(bits)) % n_groups).astype(np.int16)
        order = np.argsort(group, kind="stable")
        group, settings, bits = group[order], np.repeat(settings, counts)[order], bits[order]
        firsts = np.flatnonzero(np.diff(group, prepend=-1) | np.diff(settings, prepend=-1))
        group, settings, counts = group[firsts], settings[firsts], np.diff(firsts, append=len(bits))
    edges = np.concatenate([[0], np.cumsum(np.bincount(group, minlength=n_groups))])
    members = np.argsort(group, kind="stable")
    return Groups(edges, members, settings, counts, np.cumsum(counts) - counts, bits)
