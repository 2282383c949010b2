"""The Plan: settings, and shots for each. Every method ends in one."""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._support.bits import n_words
from fermiscope._support.checks import Array, read_only, set_fields, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_SHOTS
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._score import Score
from fermiscope.plans._core._settings import Settings, settings_from_arrays

if TYPE_CHECKING:
    from fermiscope.circuits import Circuit


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to measure. Make one with a function of `fermiscope.plans`, or with `make_plan`.

    Attributes:
        seed: what its random choices came from, and the default of `Experiment.simulate`.
        details: what else the method records, as JSON values.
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
        """Modes and ancillas."""
        return self.settings.n_qubits

    @property
    def n_ancillas(self) -> int:
        return self.n_qubits - self.n_modes

    @cached_property
    def shots_per_setting(self) -> Array:
        """The shots for each circuit to be run, calibration included."""
        if self.calibration is None:
            return self.shares
        return read_only(np.concatenate([self.shares, self.calibration.shots_per_setting]))

    @property
    def n_settings(self) -> int:
        """The number of circuits, calibration included."""
        return len(self.shots_per_setting)

    @property
    def n_calibration_settings(self) -> int:
        """How many of the settings, at their end, are run with no preparation."""
        return self.n_settings - len(self.settings)

    @property
    def shots(self) -> int:
        """The total, calibration included."""
        return int(self.shots_per_setting.sum())

    def circuit(self, setting: int, *, gates: str = "cz") -> Circuit:
        """What to append to the preparation before every qubit is read.

        The last `n_calibration_settings` are run with no preparation.
        """
        return next(self.circuits([setting], gates=gates))

    def circuits(
        self, settings: Iterable[int] | None = None, *, gates: str = "cz"
    ) -> Iterator[Circuit]:
        """The `circuit` of each of `settings`, or of all. They are compiled many at a time."""
        last, edge = self.n_settings - 1, len(self.settings)
        asked = range(last + 1) if settings is None else settings
        numbers = (whole_number("setting", setting, most=last) for setting in asked)
        for is_calibration, run in itertools.groupby(numbers, lambda setting: setting >= edge):
            while rows := list(itertools.islice(run, max(1, 2**17 // self.n_qubits**2))):
                if is_calibration and self.calibration is not None:
                    yield from self.calibration.settings.circuits(np.array(rows) - edge, gates)
                else:
                    yield from self.settings.circuits(np.array(rows), gates)

    @cached_property
    def hash(self) -> str:
        """SHA-256 of everything in the plan. Shots carry it, so that plans are never mixed."""
        record, arrays = self._stored()
        digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode())
        for name, array in sorted(arrays.items()):
            digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
            digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return digest.hexdigest()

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


def _within(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _part(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    start = f"{prefix}."
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}
