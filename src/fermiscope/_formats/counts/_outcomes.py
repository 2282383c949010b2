"""Counts of bit strings, checked against a plan as they are collected."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from fermiscope._formats.counts._doubts import misfit, unplanned_shots
from fermiscope._formats.counts._twice import copied_setting
from fermiscope._formats.text._text import BIT_ORDERS, quoted
from fermiscope._support.bits import pack_words, unpack_words
from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import MAX_SHOTS, require_memory
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch, Shots

Complain = Callable[[str, int], FermiscopeError]
"""Makes the error for a message and a place, such as a line."""

_PENDING = 100_000
_MANY_SHOTS, _MANY_STRETCHES = 10**6, 2**18


class Circuits(Protocol):
    """What counts are numbered by: a plan, or the circuits of all arms of an experiment."""

    @property
    def n_settings(self) -> int: ...
    @property
    def n_qubits(self) -> int: ...
    @property
    def shots_per_setting(self) -> Array: ...
    @property
    def hash(self) -> str: ...


class Outcomes:
    """Bit strings are kept as they were written until `to_shots` is told their order."""

    def __init__(self, plan: Circuits, complain: Complain) -> None:
        if not hasattr(plan, "n_settings"):
            raise FermiscopeError(f"Expected a Plan, but received {type(plan).__name__}.")
        self.plan, self.complain = plan, complain
        self.noun = "setting" if isinstance(plan, Plan) else "circuit"
        self.stated_order: str | None = None
        self._has_floats = False
        self._groups: list[tuple[int, int, int]] = []  # (setting, entries, place)
        self._strings: list[Any] = []
        self._counts: list[Any] = []
        self._arrays: list[tuple[Array, Array, Array]] = []

    def checked_setting(self, setting: Any, place: int) -> int:
        if type(setting) is not int and re.fullmatch(r" *-?[0-9]{1,15}(\.0)? *", str(setting)):
            setting = int(float(setting))
        if type(setting) is not int or not 0 <= setting < self.plan.n_settings:
            raise self.complain(
                f"There is no {self.noun} {quoted(setting)}: the plan numbers its {self.noun}s "
                f"from 0 to {self.plan.n_settings - 1}. Check that the counts belong to this plan.",
                place,
            )
        return setting

    def add(
        self, setting: Any, strings: Collection[Any], counts: Collection[Any], place: int
    ) -> None:
        self._groups.append((self.checked_setting(setting, place), len(strings), place))
        self._strings += strings
        self._counts += counts
        if len(self._strings) > _PENDING:
            self._flush()

    def add_arrays(self, settings: Array, digits: Array, counts: Array) -> bool:
        """Add rows of ASCII digits, unless something is wrong. Then `add` will say what."""
        bits = digits - np.uint8(ord("0"))
        if (
            bits.shape[1] != self.plan.n_qubits
            or bits.max(initial=0) > 1
            or settings.max(initial=0) >= self.plan.n_settings
            or not 0 <= counts.min(initial=0) <= counts.max(initial=0) <= MAX_SHOTS
        ):
            return False
        self._arrays.append((settings, pack_words(bits), counts))
        return True

    def check_notes(self, notes: Mapping[str, Any], place: int) -> None:
        """What a file says of its plan, by the hash or its start, and of its bit order."""
        if "bit_order" in notes:
            self.state_order(notes["bit_order"], place)
        theirs = notes.get("plan", self.plan.hash)
        if not isinstance(theirs, str) or len(theirs) < 8 or not self.plan.hash.startswith(theirs):
            raise self.complain(
                f"These counts belong to another plan (hash {quoted(theirs)}, not "
                f"{self.plan.hash[:12]}). Add them to the experiment that they were taken for.",
                place,
            )

    def state_order(self, order: Any, place: int) -> None:
        if order not in BIT_ORDERS or self.stated_order not in (None, order):
            raise self.complain(
                f'The bit order must be "left" or "qiskit" throughout, but it is {quoted(order)}.',
                place,
            )
        self.stated_order = order

    def to_shots(self, bit_order: str | None, name: str) -> Shots:
        assert isinstance(self.plan, Plan)
        return shots_of(self.plan, self.to_batch(bit_order, name), name)

    def to_batch(self, bit_order: str | None, name: str) -> Batch:
        """`name` says in messages where the counts came from. A doubt goes in the batch's notes."""
        self._flush()
        total = sum(counts.sum(dtype=float) for _, _, counts in self._arrays)
        if not total:
            raise FermiscopeError(f"{name}: There are no shots. Check that the job has finished.")
        if self._has_floats and max(counts.max(initial=0) for _, _, counts in self._arrays) == 1:
            raise FermiscopeError(f"{name}: {_NOT_A_COUNT.format(1.0)}")
        bit_order = self._bit_order(bit_order, name)
        n = self.plan.n_qubits
        n_bytes = -(-n // 8)
        require_memory(
            2 * n_bytes * total, f"{name}: Holding {total:,.0f} shots", "Check the counts."
        )
        fingerprint = sum(_fingerprint(*part) for part in self._arrays)
        settings, words, counts = zip(*self._arrays, strict=True)
        which, repeats = np.concatenate(settings), np.concatenate(counts)
        totals = np.bincount(which, repeats, self.plan.n_settings).astype(np.int64)
        self._require_no_copy(which, words, repeats, totals, name)
        doubt = unplanned_shots(totals, self.plan.shots_per_setting, self.noun)
        if total > max(_MANY_SHOTS, 10 * self.plan.shots_per_setting.sum()):
            warn(f"{name}: {doubt}")  # At once, since they may take much memory.
        if bit_order == "qiskit":
            words = tuple(pack_words(unpack_words(part, n)[:, ::-1]) for part in words)
        bits = np.concatenate([part.view(np.uint8)[:, :n_bytes] for part in words])
        if (which[1:] < which[:-1]).any():
            order = np.argsort(which.astype(np.min_scalar_type(which.max())), kind="stable")
            bits, repeats = bits[order], repeats[order]
        source = "counts " + np.asarray(fingerprint, ">u8").tobytes().hex()
        runs = np.flatnonzero(totals), totals[totals > 0]
        notes = {"bit_order": np.array(bit_order)} | (
            {"warnings": np.array([doubt])} if doubt else {}
        )
        return Batch(source, *runs, np.repeat(bits, repeats, axis=0), notes)

    def _require_no_copy(
        self, settings: Array, words: Sequence[Array], counts: Array, totals: Array, name: str
    ) -> None:
        n_stretches = 1 + np.count_nonzero(settings[1:] != settings[:-1])
        if 1 < n_stretches <= np.count_nonzero(totals):  # Each setting comes once.
            return
        if n_stretches > _MANY_STRETCHES and (totals <= self.plan.shots_per_setting).all():
            return
        if (setting := copied_setting(settings, np.concatenate(words), counts)) is not None:
            raise FermiscopeError(
                f"{name}: From {self.noun} {setting} on, a part of the counts repeats an earlier "
                "part exactly, and would be counted twice. One job seems to be listed twice: "
                "remove one copy."
            )

    def _bit_order(self, given: str | None, name: str) -> str:
        if given is None and self.stated_order is None:
            raise FermiscopeError(
                f"{name}: The counts do not say which end of a bit string is qubit 0. Give "
                "--bit-order qiskit if it is on the right, or --bit-order left (in Python, "
                "bit_order=)."
            )
        order = one_of("bit_order", given or self.stated_order, BIT_ORDERS)
        if self.stated_order not in (None, order):
            raise FermiscopeError(
                f"{name}: The counts are in the bit order {self.stated_order}, but {order} was "
                "given. Leave it out."
            )
        return order

    def _flush(self) -> None:
        if self._strings and not self._add_pending():
            entry = 0
            for setting, size, place in self._groups:
                for _ in range(size):
                    self._strings[entry] = self._plain_string(self._strings[entry], setting, place)
                    self._counts[entry] = self._plain_count(self._counts[entry], setting, place)
                    entry += 1
            self._add_pending()
        self._groups, self._strings, self._counts = [], [], []

    def _add_pending(self) -> bool:
        if set(map(type, self._counts)) != {int}:
            return False
        try:
            joined = ("\n".join(self._strings) + "\n").encode("ascii").replace(b" ", b"")
            rows = np.frombuffer(joined, np.uint8).reshape(len(self._strings), -1)
            counts = np.array(self._counts, np.int64)
        except (TypeError, ValueError, OverflowError):
            return False
        settings, sizes, _ = np.array(self._groups).T
        return self.add_arrays(np.repeat(settings, sizes), rows[:, :-1], counts)

    def _plain_string(self, string: Any, setting: int, place: int) -> str:
        n = self.plan.n_qubits
        if isinstance(string, list) and all(type(bit) is int and bit in (0, 1) for bit in string):
            string = "".join(map(str, string))
        word = re.sub("[ _]", "", string).lower() if isinstance(string, str) else "?"
        if re.fullmatch(r"\([01,]+\)", word):  # A tuple of pytket starts with qubit 0.
            self.state_order("left", place)
            word = word[1:-1].replace(",", "")
        # These are numbers, whose lowest bit is qubit 0, and whose leading zeros go without saying.
        if re.fullmatch("0x[0-9a-f]+|0b[01]+", word):
            self.state_order("qiskit", place)
            word = f"{int(word, 0):0{n}b}"
        if not word.strip("01") and len(word) == n:
            return word
        if not word.strip("01"):
            cause = f"has {len(word)} bits, but the plan measures {n}. "
        else:
            cause = f"is not a string of {n} zeros and ones. "
        as_number = rf"0|1[01]{{0,{max(n - 2, 0)}}}|1[01]*[.,][01]*|1[.,]?[01]*e\+?[0-9]+"
        if type(string) is int or re.fullmatch(as_number, word):
            cause += (
                "A spreadsheet may have made it a number, and dropped its leading zeros: use the "
                "original file, or import the column as text. Otherwise, check"
            )
        else:
            cause += "Check"
        raise self.complain(
            f"In {self.noun} {setting}, {quoted(string)} {cause} that the counts belong to this "
            "plan.",
            place,
        )

    def _plain_count(self, count: Any, setting: int, place: int) -> int:
        if isinstance(count, str) and re.fullmatch("[0-9]{1,15}", count):
            count = int(count)
        if isinstance(count, float) and count.is_integer():
            count, self._has_floats = int(count), True
        if type(count) is not int or not 0 <= count <= MAX_SHOTS:
            raise self.complain(
                f"In {self.noun} {setting}: {_NOT_A_COUNT.format(quoted(count))}", place
            )
        return count


def shots_of(plan: Plan, batch: Batch, name: str) -> Shots:
    """Whoever reads the shots later must learn where a doubt arose."""
    if doubts := list(filter(None, [misfit(plan, batch), *batch.notes.get("warnings", ())])):
        named = np.array([f"{name}: {doubt}" for doubt in doubts])
        batch = replace(batch, notes={**batch.notes, "warnings": named})
    return Shots(plan, [batch])


_NOT_A_COUNT = (
    "{} is not a count. Give the number of shots for each bit string, from 0 to 10^12. "
    "Probabilities will not do, since error bars depend on the number of shots."
)


def _fingerprint(settings: Array, words: Array, counts: Array) -> Array:
    """128 bits that add over shots, so that neither their order nor the file's format matters."""
    lanes = []
    for seed in (0x243F6A8885A308D3, 0x13198A2E03707344):
        mixed = np.full(len(settings), seed, np.uint64)
        for column in (settings.astype(np.uint64), *words.T):
            mixed ^= column
            for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
                mixed *= np.uint64(factor)
                mixed ^= mixed >> np.uint64(31)
        lanes.append((mixed * counts.astype(np.uint64)).sum())
    return np.array(lanes, np.uint64)
