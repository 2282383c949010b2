"""The numbers by which circuits go out as files, and their counts come back."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from fermiscope._experiment._copies import with_circuits
from fermiscope._experiment._repeats import RUN, runs_of
from fermiscope._experiment._store import Store
from fermiscope._support.checks import Array
from fermiscope._support.checksums import checksum
from fermiscope._support.limits import require_memory
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import Batch
from fermiscope.plans._core._shots import loaded


def runs_whole_circuits(store: Store) -> bool:
    """Otherwise a circuit is a setting of the one plan, to be appended to a preparation."""
    return len(store.arms) > 1 or store.recipe is not None


class Numbering:
    """Circuit c is copy copies[c] of setting settings[c] of arm arms[c].

    Rounds follow each other, and within one the arms take turns, so that drift meets them alike.
    Arms that are added later get later numbers. To the readers of counts it looks like a plan.
    """

    def __init__(self, store: Store) -> None:
        # Every circuit reads as many qubits as the widest arm, so that counts can share files.
        self.store, self.n_qubits = store, max(arm.plan.n_qubits for arm in store.arms)
        groups, n_copies = store.additions, list(map(_n_copies, store.arms))
        self.hash = checksum({"arms": [store.arms[number].hash for number in groups[0]]})
        self.n_settings = int(sum(counts.sum() for counts in n_copies))
        require_memory(100 * self.n_settings, "Numbering the circuits", "Plan fewer of them.")
        rounds = {k: (g, store.arms[k].round) for g, group in enumerate(groups) for k in group}
        tables = []
        for _, numbers in itertools.groupby(sorted(rounds, key=rounds.__getitem__), rounds.get):
            parts = [_circuits(number, store.arms[number], n_copies[number]) for number in numbers]
            times = np.concatenate([(np.arange(len(part)) + 0.5) / len(part) for part in parts])
            tables.append(np.concatenate(parts)[np.argsort(times, kind="stable")])
        self.arms, self.settings, self.copies, self.shots_per_setting = np.concatenate(tables).T

    def split(self, batch: Batch) -> Iterator[tuple[Arm, Batch]]:
        """From counts numbered by circuit, a batch for each arm."""
        for number in np.unique(self.arms[batch.settings]):
            part = batch.only(self.arms[batch.settings] == number)
            circuits = [self.settings[part.settings], self.copies[part.settings], part.counts]
            arm = self.store.arms[number]
            own = np.packbits(np.ones(arm.plan.n_qubits, bool), bitorder="little")
            yield (
                arm,
                with_circuits(part, np.column_stack(circuits), part.bits[:, : len(own)] & own),
            )

    def stored_shots(self) -> Array:
        """The shots of each circuit that the folder has."""
        parts = enumerate(self.store.read_all().values())
        runs = [
            runs_of(batch, number, marked=False) for number, data in parts for batch in loaded(data)
        ]
        return self.shots_of(np.concatenate([np.zeros(0, RUN), *runs]))

    def shots_of(self, runs: Array) -> Array:
        """The shots of each circuit, from stored runs. Those beyond the last copy are left out."""
        taken = np.zeros(self.n_settings, np.int64)
        for number, arm in enumerate(self.store.arms):
            ours, n_copies = runs[runs["arm"] == number], _n_copies(arm)
            circuits, firsts = np.flatnonzero(self.arms == number), np.cumsum(n_copies) - n_copies
            known = ours[(ours["copy"] >= 0) & (ours["copy"] < n_copies[ours["setting"]])]
            np.add.at(taken, circuits[firsts[known["setting"]] + known["copy"]], known["count"])
            # Shots that do not name their copy fill the first ones that have room.
            loose = ours[ours["copy"] < 0]
            spare = np.bincount(loose["setting"], loose["count"], len(n_copies)).astype(np.int64)
            room = (self.shots_per_setting[circuits] - taken[circuits]).clip(min=0)
            before, settings = np.cumsum(room) - room, self.settings[circuits]
            taken[circuits] += (spare[settings] - before + before[firsts[settings]]).clip(0, room)
        return taken


def _n_copies(arm: Arm) -> Array:
    shots = arm.plan.shots_per_setting
    return -(-shots // (arm.block or shots))


def _circuits(number: int, arm: Arm, n_copies: Array) -> Array:
    """Rows of (arm, setting, copy, shots)."""
    settings = np.repeat(np.arange(len(n_copies)), n_copies)
    copies = np.arange(len(settings)) - (np.cumsum(n_copies) - n_copies)[settings]
    shots = arm.plan.shots_per_setting[settings]
    if arm.block is not None:
        shots = np.minimum(shots - copies * arm.block, arm.block)
    return np.column_stack([np.full(len(settings), number), settings, copies, shots])
