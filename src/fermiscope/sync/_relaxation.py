"""The quantum relaxation: its Hamiltonian, its states, and their rounding."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import (
    Array,
    finite_array,
    one_of,
    positive_number,
    require_switches,
    whole_number,
)
from fermiscope._support.errors import warn
from fermiscope.circuits import Circuit
from fermiscope.operators import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.sync._circuits import trotter_circuit
from fermiscope.sync._encoding import Encoding
from fermiscope.sync._groups import inner, nearest
from fermiscope.sync._moments import moments
from fermiscope.sync._parts import certify, first_in_part, round_gram
from fermiscope.sync._problem import Problem, Solution, as_problem
from fermiscope.sync._readings import ROUNDINGS, plan_readings
from fermiscope.sync._register import LocalSum, interpolate, require_register, top_eigenvector


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """The quantum relaxation of a problem: a Hamiltonian whose top eigenvalue bounds the objective.

        H = Σ_(u,v) Σ_ij C_uv[i,j] Σ_k P_ik⁽ᵘ⁾ P_jk⁽ᵛ⁾

    C are the problem's matrices, and P⁽ᵛ⁾ the `vertex_operators` of node v. That node holds qubits
    v·q to v·q + q − 1, where q is n for O(n) and n − 1 for SO(n). In a pose graph its state stands
    for R_vᵀ. States are simulated up to 24 qubits; the Hamiltonian, circuits and plans can be
    larger.

    Args:
        problem: the problem. Its matrices are not rescaled, as they are in `solve`.
        projected: if false, SO(n) keeps n qubits a node, in states of even parity. H is then a
            two-body operator of fermions, as it is for O(n), and `fs.plans.matchgate` applies.
    """

    problem: Problem
    _: KW_ONLY
    projected: bool = True

    def __post_init__(self) -> None:
        require_switches(projected=self.projected)
        as_problem(self.problem)

    @property
    def n_qubits(self) -> int:
        """The number of qubits of all nodes together."""
        return self.problem.n_nodes * self._encoding.width

    @property
    def _encoding(self) -> Encoding:
        problem = self.problem
        return Encoding(
            problem.n_nodes, problem.dimension, problem.group if self.projected else "O"
        )

    def hamiltonian(self, *, field: float = 0.0, anchor: float = 0.0) -> PauliSum:
        """The Hamiltonian H + field Σ_v tr P⁽ᵛ⁾ + anchor tr P⁽¹⁾.

        H does not change when all nodes turn together, so its `marginals` can vanish. Either added
        term breaks that symmetry.

        Args:
            field: pulls every node toward the identity, which biases even a noiseless problem. The
                dissertation uses 10⁻⁶.
            anchor: acts on the first node of each connected part alone. It only picks the global
                rotation, so it can be strong enough for shots to resolve the marginals.

        Returns:
            A sum of Pauli words.
        """
        return self._encoding.whole(self._terms(field, anchor))

    def top_state(self, *, field: float = 0.0, anchor: float = 0.0) -> StateVector:
        """The eigenvector of the Hamiltonian with the largest eigenvalue, by the Lanczos method.

        Args:
            field: as in `hamiltonian`.
            anchor: as in `hamiltonian`.

        Returns:
            The state, for `round`.

        Raises:
            FermiscopeError: above 24 qubits.
        """
        encoding = self._checked_encoding()
        if encoding.group != self.problem.group:
            state = Relaxation(self.problem).top_state(field=field, anchor=anchor)
            return StateVector(encoding.from_even(state.amplitudes))
        operator = LocalSum(encoding, self._terms(field, anchor))
        # Marginals can be as small as the field, and then need more digits.
        vector = top_eigenvector(operator, tolerance=1e-13 if field or anchor else 1e-10)
        return StateVector(encoding.with_definite_parities(vector))

    def anneal(self, start: Solution | ArrayLike, *, time: float = 1.0) -> StateVector:
        """Evolve from known rotations R toward the top state, under (1 − s) Σ_v ⟨R_v, P⁽ᵛ⁾⟩ + s H.

        Args:
            start: the rotations R, as a solution or an array. The state begins as their product
                state.
            time: the duration, in which s rises linearly from 0 to 1.

        Returns:
            The evolved state, for `round`.

        Raises:
            FermiscopeError: above 24 qubits, or if the time is too long to simulate.
        """
        encoding, point = self._checked_encoding(), self._point(start)
        first, last = (
            LocalSum(encoding, terms) for terms in (encoding.fields(point), self._terms())
        )
        return StateVector(interpolate(first, last, encoding.product_state(point), _time(time)))

    def anneal_circuit(
        self, start: Solution | ArrayLike, *, time: float = 1.0, steps: int, gates: str = "cz"
    ) -> Circuit:
        """The circuit that prepares the state of `anneal` from |0…0⟩.

        Args:
            start: the rotations R, as a solution or an array. The state begins as their product
                state.
            time: the duration, in which s rises linearly from 0 to 1.
            steps: the number of symmetric Trotter steps. The error falls as 1 / steps².
            gates: the two-qubit gate, "cz" or "sqrt-iswap".

        Returns:
            A circuit whose gates join any two nodes that share an edge.
        """
        point, steps = self._point(start), whole_number("steps", steps, least=1)
        return trotter_circuit(self._encoding, point, self.hamiltonian(), _time(time), steps, gates)

    def plan(self, rounding: str = "gram", *, shots: int, local: bool = False) -> Plan:
        """The measurements that a rounding needs, with equal shares of the shots.

        A node is read in r = n ways: by Majorana permutations, or for projected SO(n) by Clifford
        circuits. With those circuits, `fs.estimate` answers for the Hamiltonian alone.

        Args:
            rounding: "vertex" takes r settings, and "gram" r + r(r − 1)⌈log₂ nodes⌉.
            shots: the total number of shots.
            local: use only single-qubit gates. Then r grows as n², and is 5 for SO(3).

        Returns:
            The plan, for `fs.run` or `fs.simulate`.
        """
        one_of("rounding", rounding, ROUNDINGS)
        require_switches(local=local)
        return plan_readings(self.problem, self._encoding, rounding, shots, bool(local))

    def gram(self, source: object) -> Array:
        """The correlations between nodes, from which Gram rounding finds the rotations.

        Args:
            source: a state, the `Shots` of any plan, or the `Result` of `fs.estimate` with its
                mitigation.

        Returns:
            A matrix of n × n blocks. Block (u, v) is Σ_k ⟨P_ik⁽ᵘ⁾ P_jk⁽ᵛ⁾⟩ / n, or I where u = v,
            and stands for R_u R_vᵀ.

        Raises:
            FermiscopeError: if shots do not measure all of these terms.
        """
        return moments(self._encoding, source, "gram")

    def marginals(self, source: object) -> Array:
        """The mean matrix of each node, from which vertex rounding finds the rotations.

        Args:
            source: a state, the `Shots` of any plan, or the `Result` of `fs.estimate` with its
                mitigation.

        Returns:
            ⟨P_ij⁽ᵛ⁾⟩ at [v, i, j].

        Raises:
            FermiscopeError: if shots do not measure all of these terms.
        """
        return moments(self._encoding, source, "vertex")

    def energy(self, source: object) -> float:
        """The mean ⟨H⟩, with no field or anchor.

        Args:
            source: a state, the `Shots` of any plan, or the `Result` of `fs.estimate` with its
                mitigation.

        Returns:
            The value alone. For an error bar, use `fs.estimate(data).expectation(hamiltonian)` on
            the shots of a "gram" plan.
        """
        m, n, (u, v) = self.problem.n_nodes, self.problem.dimension, self.problem.ends.T
        blocks = self.gram(source).reshape(m, n, m, n)[u, :, v]
        return float(np.where(u == v, 1, n) @ inner(self.problem.matrices, blocks))

    def round(self, source: object, *, rounding: str = "gram") -> Solution:
        """Turn a state of the qubits into rotations.

        Args:
            source: a state, the `Shots` of any plan, or the `Result` of `fs.estimate` with its
                mitigation.
            rounding: "gram" takes the group elements nearest to the first block column of `gram`.
                "vertex" takes those nearest to the `marginals`, and warns if they vanish.

        Returns:
            The solution, tested as by `certify`.

        Raises:
            FermiscopeError: if shots do not measure the terms that the rounding needs.
        """
        if one_of("rounding", rounding, ROUNDINGS) == "gram":
            point = round_gram(self.problem, self.gram(source))
        else:
            marginals = self.marginals(source)
            if np.abs(marginals).max() < 1e-9:
                warn(
                    "The marginals are zero, so these rotations are arbitrary. Break the symmetry "
                    "with top_state(anchor=1), or round the Gram matrix."
                )
            point = nearest(marginals, self.problem.group)
        return certify(self.problem, self.problem._convert(point))

    def _terms(
        self, field: float = 0.0, anchor: float = 0.0
    ) -> list[tuple[tuple[int, ...], PauliSum]]:
        problem = self.problem
        field, anchor = finite_array("(field, anchor)", [field, anchor], float)
        strengths = field + anchor * (first_in_part(problem) == np.arange(problem.n_nodes))
        fields = strengths[:, None, None] * np.eye(problem.dimension)
        return self._encoding.couplings(problem.ends, problem.matrices) + self._encoding.fields(
            fields
        )

    def _point(self, start: Solution | ArrayLike) -> Array:
        return self.problem._checked(start.rotations if isinstance(start, Solution) else start)

    def _checked_encoding(self) -> Encoding:
        require_register(self._encoding)
        return self._encoding

    def __repr__(self) -> str:
        return f"<Relaxation on {self.n_qubits:,} qubits of {self.problem!r}>"


def _time(time: float) -> float:
    return 0.0 if time == 0 else positive_number("time", time)
