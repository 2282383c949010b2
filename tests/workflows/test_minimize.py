import cirq
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector

import fermiscope as fs
from fermiscope._devices._rehearsal import Rehearsal
from fermiscope._workflows.minimizing._search import Measured, Search

SPINS = fs.PauliSum.from_terms({"Z0 Z1": 1.0, "X0": 0.5, "Y1": 0.3})
SMALL = {"start": [0.3, 2.0], "shots": 200_000, "steps": 6, "gate_mitigation": "none"}
pytestmark = pytest.mark.filterwarnings("ignore:The energy was still falling")


def turns(x):
    return fs.Circuit.from_gates([("ry", 0, x[0]), ("rx", 1, x[1]), ("cz", 0, 1)], n_qubits=2)


class Counting(Rehearsal):
    """It takes one number of shots in a job, as a real machine does, and can be interrupted."""

    _is_simulator = False

    def __init__(self, most=np.inf):
        super().__init__(fs.noise.Device(readout=0.01))
        self.jobs, self.most = [], most

    def _reseed(self, seed, key):
        if len(self.jobs) >= self.most:
            raise MemoryError
        super()._reseed(seed, key)

    def submit(self, circuits, shots, tag):
        self.jobs.append(len(circuits) * shots)
        return super().submit(circuits, shots, tag)


def test_a_qiskit_ansatz_reaches_its_minimum_under_noise():
    ham, x = fs.hubbard(2, interaction=2.0), ParameterVector("x", 2)
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    for first in (0, 2):
        circuit.append(XXPlusYYGate(np.pi / 2, np.pi / 2), [first, first + 1])
    for site in (0, 1):
        circuit.cp(x[0], site, site + 2)
    for first in (0, 2):
        circuit.append(XXPlusYYGate(x[1]), [first, first + 1])

    def exact(values):
        state = Statevector(circuit.assign_parameters(values))
        return state.expectation_value(fs.interop.to_qiskit(ham)).real

    device, start = fs.noise.Device(pair=0.003, readout=0.01), [0.2, 0.2]
    found = fs.minimize(ham, circuit, device, start=start, shots=2_000_000, steps=18, seed=1)
    best = scipy.optimize.minimize(exact, start).fun
    assert exact(found.parameters) - best < 0.01 < (exact(start) - best) / 10
    assert abs(found.energy.value - exact(found.parameters)) < 3 * found.energy.error
    assert found.result.gate_mitigation != "none"
    assert 1_900_000 < found.shots <= 2_000_000
    drawn = found.plot(exact=best).axes[0].lines[0].get_ydata()
    assert drawn.tolist() == [step.energy.value for step in found.history]


def test_a_cirq_ansatz_takes_the_same_path_as_a_function():
    (a, b), (p, q) = sympy.symbols("a b"), cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.ry(a)(p), cirq.rx(b)(q), cirq.CZ(p, q))
    ours, theirs = (fs.minimize(SPINS, c, Counting(), seed=1, **SMALL) for c in (turns, circuit))
    np.testing.assert_allclose(ours.parameters, theirs.parameters, atol=0.05)


def test_each_step_is_one_job_and_a_resumed_search_pays_for_none_twice(tmp_path):
    whole, early, late, again = Counting(), Counting(most=3), Counting(), Counting()
    expected = fs.minimize(SPINS, turns, whole, seed=1, **SMALL)
    assert np.cumsum(whole.jobs)[:6].tolist() == [step.shots for step in expected.history]
    assert sum(whole.jobs) == expected.shots <= SMALL["shots"]
    with pytest.raises(MemoryError):
        fs.minimize(SPINS, turns, early, seed=1, folder=tmp_path, **SMALL)
    for machine in (late, again):
        found = fs.minimize(SPINS, turns, machine, folder=tmp_path, **SMALL)
        np.testing.assert_allclose(found.parameters, expected.parameters, atol=0.02)
    assert sum(early.jobs + late.jobs) == found.shots
    assert not again.jobs
    kept = fs.estimate(fs.Experiment(tmp_path / "final"))
    assert kept.expectation(SPINS).value == found.energy.value
    for message, given, options in [
        ("value of shots", (SPINS, turns), {"shots": 300_000}),
        ("value of start", (SPINS, turns), {"start": [0, 0]}),
        ("another Hamiltonian", (2 * SPINS, turns), {}),
        ("another preparation", (SPINS, lambda x: turns(-x)), {}),
    ]:
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.minimize(*given, again, folder=tmp_path, **SMALL | options)


def test_refusals_come_before_any_shot():
    machine = Counting()
    for message, ansatz, options in [
        ("too few for 6 steps", turns, {"shots": 1000}),
        ("one for each parameter", turns, {"start": []}),
        ("0 parameter", turns([0, 0]), {}),
        ("gate_mitigation", turns, {"gate_mitigation": "best"}),
        ("A preparation is", lambda x: None, {}),
    ]:
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.minimize(SPINS, ansatz, machine, **SMALL | options)
    assert not machine.jobs


def test_a_search_that_ends_too_soon_says_so():
    with pytest.warns(fs.FermiscopeWarning, match="still falling"):
        fs.minimize(SPINS, turns, Counting(), seed=1, **SMALL | {"start": [0.8, 0.8], "steps": 5})


def searched(start, bloch, *, unit=1.0, shots=10**8, steps=60):
    """On independent qubits whose (⟨Z⟩, ⟨X⟩) are bloch(points). The energy is −Σ ⟨Z⟩."""
    rng, search = np.random.default_rng(0), Search(np.array(start), shots, steps, 1, seed=0)
    for _ in range(steps):
        points, taken = search.ask()
        each = taken // (2 * len(points))
        means = 2 * rng.binomial(each, (1 + 0.95 * bloch(points)) / 2) / each - 1
        errors = unit * np.sqrt((1 - means[:, 0] ** 2).sum(axis=1) / each)
        energies = -unit * means[:, 0].sum(axis=1)
        search.tell(Measured(energies, errors, means, np.full(means.shape[1], each), taken))
    return search.answer


def turned(angles):
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_search_is_stable_in_any_unit_when_all_parameters_do_the_same(unit):
    found = searched(np.full(40, 0.03), lambda x: turned(x.sum(axis=1, keepdims=True)), unit=unit)
    assert np.cos(found.sum()) > 0.999


def test_the_search_follows_a_narrow_valley_that_lies_along_no_parameter():
    axes = scipy.stats.ortho_group.rvs(8, random_state=0)
    mixing = axes * np.geomspace(0.15, 3, 8)  # The curvatures differ by a factor of 400.
    found = searched(np.linalg.solve(mixing.T, np.full(8, 0.4)), lambda x: turned(x @ mixing))
    assert np.abs(found @ mixing).max() < 0.04


def test_the_search_finds_a_minimum_where_both_moves_give_the_same_bits():
    rates = np.array([0.5, 0.5, 5])
    found = searched([2, 2, 0], lambda x: turned(x * rates)[:, :1], shots=10**6)
    assert np.abs(found * rates).max() < 0.06


def test_a_plan_of_random_settings_serves_too():
    options = {"start": [0.3, 2.0], "shots": 300_000, "steps": 15, "gate_mitigation": "none"}
    found = fs.minimize(
        SPINS, turns, fs.noise.Device(), method="pauli", settings=300, seed=1, **options
    )

    def exact(x):
        return fs.StateVector(turns(x).apply(np.eye(4)[0])).expectation(SPINS).real

    best = scipy.optimize.minimize(exact, options["start"]).fun
    assert exact(found.parameters) - best < (exact(options["start"]) - best) / 20
