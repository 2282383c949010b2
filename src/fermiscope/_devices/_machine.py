"""What `run` needs of a quantum computer, whatever its library."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from fermiscope._devices._chip import Chip, Line
from fermiscope._devices._native import row_circuits
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.tables import load
from fermiscope.circuits import Circuit

if TYPE_CHECKING:
    from fermiscope._devices._routing import Layout, Step
    from fermiscope.circuits._skeleton import Skeleton
    from fermiscope.noise._device import Device
    from fermiscope.plans._core._plan import Plan


@dataclass(frozen=True, eq=False)
class Program:
    """`start`, and then each row of a skeleton, or one circuit several times."""

    start: Any
    """What `Machine._start` gave, or None."""
    body: Skeleton | Circuit
    wires: Line
    """The physical qubit of each of the body's."""
    reads: Array
    """Bit j of a shot is read on the wire reads[j]."""
    places: Array
    """The number of each of its circuits among those that were asked for."""
    is_rigid: bool = False
    """No compiler may merge or cancel its two-qubit gates."""
    shots: int = 0

    def circuits(self, gates: str) -> list[Circuit]:
        """The body of each of its circuits, with `gates` as the two-qubit gate."""
        if isinstance(self.body, Circuit):
            return [self.body] * len(self.places)
        return row_circuits(self.body, gates)


class Adopted(NamedTuple):
    """A user's preparation, checked."""

    circuit: Any
    """In the machine's library, on the modes and ancillas, or on the device if it has `homes`."""
    hash: str
    qubits: Array
    """The pair of qubits of each gate."""
    homes: Line | None = None
    """Where the modes end, if it was transpiled."""
    is_final: bool = False
    """Its gates must not be rewritten: they are the machine's own, or barriers hold them."""


class Machine(ABC):
    """A quantum computer of your own, as the sampler of `run` and `measure`.

    Write `submit` and `fetch`, and set the attributes that differ. Placement, routing, twirling,
    batching and resuming are done for you. With `status` several jobs can wait in a queue, and
    with `find` a job is not lost when the answer to `submit` is.

    Attributes:
        name: Stored with the shots.
        couplers: The pairs of qubits, numbered from 0, that a two-qubit gate can join. None if
            any two can be joined.
        gates: The two-qubit gate, "cz" or "sqrt-iswap". All other gates are u(θ, φ, λ).
        max_circuits: The most circuits in one job.
        max_shots: The most shots of one circuit.
        max_job_shots: The most shots in one job, over all its circuits.
        max_gates: The most gates in one circuit, or None.
    """

    name: str = "a local sampler"
    couplers: Iterable[tuple[int, int]] | None = None
    gates: str = "cz"
    max_circuits: int = 10_000
    max_shots: int = 100_000
    max_job_shots: int = 10_000_000
    max_gates: int | None = None

    _is_remote = True
    """Its jobs outlive this process."""
    _is_simulator = False
    """It is known to be free, and never to fill in shots."""
    _mixes_shots = False
    """Each circuit of a job can have its own number of shots, as it can in a simulator."""
    _fewest_shots = 1
    _unfolding = ""
    """The remedy, if the provider's compiler cancels repeated gates whatever we do."""
    _is_first_bit_right = False

    @abstractmethod
    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        """Start a job.

        Args:
            circuits: Pairs of a `Circuit` on the machine's qubits, and the qubits to read after it.
                Run every gate as it is: some repeat on purpose.
            shots: For each of the circuits.
            tag: A name that no other job has, for `find`.

        Returns:
            The job's id.
        """

    @abstractmethod
    def fetch(self, job: str) -> Sequence[Any]:
        """The outcomes of a job, waiting for it if need be.

        Args:
            job: An id that `submit` gave, perhaps in an earlier process.

        Returns:
            For each circuit, counts such as {"01": 7}, a list of such strings, an array of 0 and 1
            with a row for each shot, or None if it failed. The first qubit to read comes first.
        """

    def status(self, job: str) -> str:
        """How far a job is. Raise `ConnectionError` to be asked again later.

        Args:
            job: An id that `submit` gave.

        Returns:
            "waiting", "done", or "failed" if it will never give shots.
        """
        return "done"

    def find(self, tag: str) -> str | None:
        """Look for a job whose id never arrived.

        Args:
            tag: The one that `submit` was given.

        Returns:
            The job's id, or None if it is certain that there is no such job.

        Raises:
            NotImplementedError: If jobs cannot be searched. The user is then asked.
        """
        raise NotImplementedError

    @cached_property
    def _chip(self) -> Chip | None:
        return None if self.couplers is None else Chip.of_pairs(self.couplers)

    @cached_property
    def _layouts(self) -> dict[Any, Layout]:
        """With their routes, for an optimizer that runs one ansatz again and again."""
        return {}

    def _first(self, n_qubits: int) -> Line:
        """The qubits to use if all are alike."""
        return tuple(range(n_qubits))

    def _checked_qubits(self, line: Line) -> Line:
        return self._on_chip(tuple(whole_number("A qubit", qubit) for qubit in line))

    def _on_chip(self, line: Line) -> Line:
        for qubit in line:
            if self._chip and qubit not in self._chip.qubits:
                raise FermiscopeError(f"The device has no qubit {qubit!r}. Check qubits.")
        return line

    def _device(self, line: Line) -> Device | None:
        """The calibration of these qubits."""
        return None

    def _swaps(self, pairs: list[Any], couplers: list[Any], width: int) -> list[Step] | None:
        """The route that SABRE finds, if Qiskit is installed."""
        try:
            sabre_swaps = load("_devices.qiskit._compiler:sabre_swaps")
        except ImportError:
            return None
        return sabre_swaps(pairs, couplers, width)

    def _placement_by(self, manager: Any, preparation: Circuit) -> Line:
        """Where a user's pass manager leaves the qubits of this circuit."""
        layout = manager.run(preparation.to_qiskit()).layout
        return tuple(layout.final_index_layout() if layout else range(preparation.n_qubits))

    def _is_foreign(self, line: Line) -> bool:
        """Whether these are another library's qubits, which say only which mode is which."""
        return all(comes_from(qubit, "cirq") for qubit in line)

    def _is_own(self, preparation: Any) -> bool:
        """Whether it is a circuit of the machine's library."""
        return False

    def _adopted(self, preparation: Any, plan: Plan, line: Line | None) -> Adopted:
        """From one of its own or a `Circuit`. `line` is the first placement that the user gave."""
        arrays = preparation.kinds, preparation.qubits, preparation.angles.round(9) + 0
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
        is_native = preparation.counts().keys() <= {"u", self.gates}
        return Adopted(preparation, digest[:32], preparation.qubits, None, is_native)

    def _start(self, preparation: Any, layout: Layout) -> Any:
        """A circuit that was adopted or is a `Circuit`, routed and in the machine's gates."""
        return layout.circuit(preparation.rewritten(self.gates), "prepare", self.gates)[0]

    def _translated(self, program: Program) -> list[Any]:
        """What `submit` takes for it."""
        width, wires = max(program.wires) + 1, program.wires
        measured = [wires[wire] for wire in program.reads]
        circuits = program.circuits(self.gates)
        if program.start is not None:
            circuits = [program.start + circuit for circuit in circuits]
        self._require_size(len(circuits[0]))
        return [(circuit.on(wires, n_qubits=width), measured) for circuit in circuits]

    def _require_size(self, n_gates: int) -> None:
        if self.max_gates is not None and n_gates > self.max_gates:
            raise FermiscopeError(
                f"A circuit has {n_gates:,} gates, and {self.name} takes at most "
                f"{self.max_gates:,}. Use a shorter preparation, or fold it less."
            )

    def _reseed(self, seed: int | None, key: Sequence[int]) -> None:  # noqa: B027
        """Give a simulator's next job a random stream of its own for each `key`."""

    def _release(self, job: str) -> None:  # noqa: B027
        """Its shots are stored, or will never come."""


def comes_from(value: Any, package: str, *names: str) -> bool:
    """Whether a base class is of that package, which need not be installed, and of such a name."""
    return any(
        f"{base.__module__}.".startswith(f"{package}.") and (not names or base.__name__ in names)
        for base in type(value).__mro__
    )


def wrong_width(n_qubits: int, plan: Plan) -> FermiscopeError:
    ancillas = " The ancillas are added for you." if plan.n_ancillas else ""
    return FermiscopeError(
        f"The preparation has {n_qubits} qubits, but the plan has {plan.n_modes} modes. Give a "
        f"circuit with one qubit a mode.{ancillas}"
    )


MEASURED = "The preparation has measurements. Remove them: the plan adds its own."
UNBOUND = "The preparation has unbound parameters, such as {}. Give each a value first."
