"""The Plan: settings, and shots for each. Every method ends in one."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fermiscope._support.bits import n_words
from fermiscope._support.checks import Array, read_only, set_fields, whole_number
from fermiscope._support.checksums import checksum
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_SHOTS
from fermiscope._support.summary import Table, as_html, as_text
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._score import Score
from fermiscope.plans._core._settings import Settings, settings_from_arrays

if TYPE_CHECKING:
    from fermiscope.circuits import Circuit


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to measure on one state: a list of settings, and the shots for each.

    A setting is a circuit that runs after the preparation, just before every qubit is read. Make a
    plan with `make_plan` or a function of `fermiscope.plans`. `print(plan)` gives a summary.

    Attributes:
        method: the name of the method that made it.
        n_modes: the spin orbitals or qubits of the state. Mode j is on qubit j.
        sector: the numbers of electrons that the state is declared to have, or None.
        seed: what its random choices came from, and the default of `Experiment.simulate`.
        details: what else the method records, as JSON values.

    Example:
        >>> import fermiscope as fs
        >>> plan = fs.plans.matchgate(4, shots=1000, settings=50, seed=1)
        >>> plan.n_settings, plan.shots
        (50, 1000)
    """

    method: str
    n_modes: int
    settings: Settings
    """All of one kind. They act on the modes, then on any ancillas, which start empty."""
    shares: Array
    """The shots of each of `settings`."""
    _: KW_ONLY
    sector: Sector | None = None
    seed: int | None = None
    random: bool = False
    """The settings are independent draws, so error bars count their number too."""
    twirled: bool = False
    """Noise damps alike all terms that have one degree in each of `blocks`."""
    blocks: tuple[tuple[int, ...], ...] = ()
    """The sets of modes and ancillas that the settings mix."""
    score: Score | None = None
    """In a plan for one Hamiltonian, the functions of the bits that give its energy."""
    calibration: Plan | None = None
    """A plan to run with no preparation. Its settings are numbered after these."""
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        n_modes = whole_number("n_modes", self.n_modes, least=1, most=self.n_qubits)
        shots = np.asarray(self.shares)
        if shots.shape != (len(self.settings),) or shots.dtype.kind not in "iu" or shots.min() < 1:
            raise FermiscopeError(
                f"A plan needs a count of at least 1 for each of its {len(self.settings)} settings."
            )
        whole_number("shots", shots.sum(dtype=float), most=MAX_SHOTS)
        blocks = tuple(tuple(map(int, block)) for block in self.blocks or [range(self.n_qubits)])
        if sorted(sum(blocks, ())) != list(range(self.n_qubits)):
            raise FermiscopeError("The blocks of a plan must hold each of its qubits once.")
        if self.calibration is not None and self.calibration.n_qubits != self.n_qubits:
            raise FermiscopeError("A plan and its calibration must act on the same qubits.")
        if self.score is not None and (
            self.score.masks.shape[1] != n_words(self.n_qubits)
            or ((self.score.settings < 0) | (self.score.settings >= len(shots))).any()
        ):
            raise FermiscopeError("The score of a plan must fit its settings and qubits.")
        set_fields(
            self,
            n_modes=n_modes,
            shares=read_only(np.ascontiguousarray(shots, np.int64)),
            sector=checked_sector(self.sector, n_modes),
            seed=None if self.seed is None else whole_number("seed", self.seed),
            blocks=blocks,
            details=json.loads(json.dumps(dict(self.details))),
        )

    @property
    def n_qubits(self) -> int:
        """The qubits that are read: the modes, and then the ancillas."""
        return self.settings.n_qubits

    @property
    def n_ancillas(self) -> int:
        """The extra qubits after the modes. They start in |0⟩, and the preparation skips them."""
        return self.n_qubits - self.n_modes

    @cached_property
    def shots_per_setting(self) -> Array:
        """The shots for each circuit to be run, calibration included."""
        shares = [part.plan.shares for part in parts_of(self)]
        return read_only(np.concatenate(shares)) if shares[1:] else self.shares

    @property
    def n_settings(self) -> int:
        """The number of circuits, calibration included."""
        return len(self.shots_per_setting)

    @property
    def n_calibration_settings(self) -> int:
        """How many of the settings, at their end, are run with no preparation."""
        return sum(len(part.span) for part in parts_of(self) if part.is_calibration)

    @property
    def shots(self) -> int:
        """The total, calibration included."""
        return int(self.shots_per_setting.sum())

    def circuit(self, setting: int, *, gates: str = "cz") -> Circuit:
        """What to append to the preparation before every qubit is read.

        The last `n_calibration_settings` are run with no preparation.

        Args:
            setting: its number, from 0 to `n_settings - 1`.
            gates: the two-qubit gate to use, "cz" or "sqrt-iswap".

        Returns:
            A circuit on `n_qubits` qubits in a line, with no measurements.

        Raises:
            FermiscopeError: if there is no such setting or gate.
        """
        return next(self.circuits([setting], gates=gates))

    def circuits(
        self, settings: Iterable[int] | None = None, *, gates: str = "cz"
    ) -> Iterator[Circuit]:
        """The `circuit` of many settings, compiled together, which is faster.

        Args:
            settings: their numbers. The default is all, in order.
            gates: the two-qubit gate to use, "cz" or "sqrt-iswap".

        Returns:
            An iterator with one circuit for each of `settings`.

        Raises:
            FermiscopeError: if there is no such setting or gate.
        """
        last, parts = self.n_settings - 1, parts_of(self)
        asked = range(last + 1) if settings is None else settings
        numbers = (whole_number("setting", setting, most=last) for setting in asked)
        for part, run in itertools.groupby(
            numbers, lambda n: next(p for p in parts if n in p.span)
        ):
            while rows := list(itertools.islice(run, max(1, 2**17 // self.n_qubits**2))):
                yield from part.plan.settings.circuits(np.array(rows) - part.span.start, gates)

    @cached_property
    def hash(self) -> str:
        """SHA-256 of everything in the plan. Shots carry it, so that plans are never mixed."""
        return checksum(*self._stored())

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """JSON values and arrays. Folders keep the hash of these: never add to what a plan gave."""
        record: dict[str, Any] = {
            "method": self.method,
            "kind": self.settings.kind,
            "modes": self.n_modes,
            "sector": self.sector.to_dict() if self.sector else None,
            "seed": self.seed,
            "random": self.random,
            "twirled": self.twirled,
            "blocks": [list(block) for block in self.blocks],
            "details": self.details,
        }
        arrays = {"shots": self.shares} | _within("settings", self.settings.arrays())
        if self.score is not None:
            arrays |= _within("score", self.score.arrays())
        if self.calibration is not None:
            record["calibration"], inner = self.calibration._stored()
            arrays |= _within("calibration", inner)
        return record, arrays

    @classmethod
    def _from_stored(cls, record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Plan:
        score, calibration = _part("score", arrays), _part("calibration", arrays)
        return cls(
            record["method"],
            record["modes"],
            settings_from_arrays(record["kind"], _part("settings", arrays)),
            arrays["shots"],
            sector=Sector(**record["sector"]) if record["sector"] else None,
            score=Score.from_arrays(score, record["modes"]) if score else None,
            calibration=cls._from_stored(record["calibration"], calibration)
            if calibration
            else None,
            **{name: record[name] for name in ("seed", "random", "twirled", "blocks", "details")},
        )

    def __repr__(self) -> str:
        return (
            f"<Plan {self.method}: {self.shots:,} shots in {self.n_settings:,} settings on "
            f"{self.n_qubits} qubits>"
        )

    def __str__(self) -> str:
        return as_text("Plan", plan_rows(self))

    def _repr_html_(self) -> str:
        return as_html("Plan", plan_rows(self))


class Part(NamedTuple):
    """The settings `span` of a plan are `plan.settings`, in order."""

    plan: Plan
    span: range
    is_calibration: bool


def parts_of(plan: Plan) -> list[Part]:
    """What runs on the prepared state, and then any calibration, which runs on |0…0⟩.

    Users see one numbering of both. Only this function knows where they meet.
    """
    edge = len(plan.settings)
    parts = [Part(plan, range(edge), False)]
    if plan.calibration is not None:
        parts.append(Part(plan.calibration, range(edge, edge + plan.calibration.n_settings), True))
    return parts


def are_alike(ours: Plan, theirs: Plan) -> bool:
    """Whether they are one plan, but for rounding.

    A design that is made again, on another machine or by another release, differs in its last
    digits and so in its hash. Its shots still belong with the earlier ones.
    """
    if ours is theirs or ours.hash == theirs.hash:
        return True
    return all(map(_agree, ours._stored(), theirs._stored()))


def _agree(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return ours.keys() == theirs.keys() and all(_agree(ours[k], theirs[k]) for k in ours)
    if not all(isinstance(x, float | np.ndarray) for x in (ours, theirs)):
        return bool(ours == theirs)
    a, b = np.asarray(ours), np.asarray(theirs)
    if a.dtype.kind in "fc" and a.shape == b.shape:
        return np.allclose(a, b, rtol=1e-10, atol=1e-12)
    return np.array_equal(a, b)


def plan_rows(plan: Plan) -> Table:
    ancillas = f", and {plan.n_ancillas} for ancillas" if plan.n_ancillas else ""
    rows = [("Method", plan.method), ("Qubits", f"{plan.n_modes} for modes{ancillas}")]
    if plan.sector is not None:
        rows.append(("Sector", str(plan.sector)))
    for part in parts_of(plan):
        least, most = part.plan.shares.min(), part.plan.shares.max()
        each = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        size = f"{len(part.span):,}, of {each} shots each"
        rows.append(("Calibration settings" if part.is_calibration else "Settings", size))
    rows.append(("Planned shots", f"{plan.shots:,}"))
    if plan.seed is not None:
        rows.append(("Seed", str(plan.seed)))
    return [*rows, ("Hash", plan.hash[:12])]


def _within(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _part(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    start = f"{prefix}."
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}
