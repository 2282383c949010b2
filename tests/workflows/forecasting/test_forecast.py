"""Forecasts, judged by rehearsals and by the circuits that a machine is really sent."""

import itertools

import numpy as np
import preparations
import pytest

import fermiscope as fs
from fermiscope._workflows.forecasting._outlook import staying

DEVICE = fs.noise.Device(pair=0.006, single=0.0005, p01=0.01, p10=0.02)
CHAIN = fs.hubbard(3, sector=fs.Sector(up=2, down=1))


@pytest.fixture(scope="module")
def h3(molecule):
    return fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 1; H 0 0 2.2", spin=1))


class Line(fs.Machine):
    """Keeps what it is sent, and never answers."""

    couplers = tuple(itertools.pairwise(range(6)))
    max_circuits = 50

    def submit(self, circuits, shots, tag):
        self.sent = [circuit for circuit, _ in circuits]
        raise KeyboardInterrupt

    def fetch(self, job):
        raise AssertionError


@pytest.mark.parametrize(
    "method, mitigation",
    [("tailored", "twin"), ("basis-rotation", "zne"), ("qubitwise", "none"), ("matchgate", "none")],
)
def test_the_variance_is_that_of_a_rehearsal(h3, method, mitigation):
    circuit, given = preparations.lucj(), {"shots": 60_000, "gate_mitigation": mitigation}
    table = fs.compare(h3, preparation=circuit, noise=DEVICE, methods=method, **given)
    result = fs.measure(h3, circuit, DEVICE, method=method, seed=0, **given)
    ratio = table.methods[method].variance / (result.expectation(h3).stderr ** 2 * result.shots)
    assert 0.5 < ratio < 2


@pytest.mark.parametrize("layers", [0, 4])
def test_the_variance_from_flipped_bits_and_their_calibration_is_that_of_a_run(molecule, layers):
    ham = fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 0.8", basis="6-31g"))
    bonds = [(p, p + 1) for p in (0, 1, 2, 4, 5, 6)] * layers
    gates = [gate for bond in bonds for gate in (("xx+yy", *bond, 0.05, 0), ("cp", *bond, 0.05))]
    circuit = fs.Circuit.from_gates([("x", 0), ("x", 4), *gates], n_qubits=8)
    given = {"shots": 100_000, "gate_mitigation": "none", "seed": 0}
    table = fs.compare(ham, preparation=circuit, noise=DEVICE, methods="commuting", **given)
    result = fs.measure(ham, circuit, DEVICE, method="commuting", **given)
    measured = result.expectation(ham).stderr ** 2 * result.shots
    assert 0.6 < table.methods["commuting"].variance / measured < 1.6


def test_the_shots_that_are_kept_and_the_jobs_are_those_of_the_run(tmp_path):
    circuit, given = preparations.trotter(), {"shots": 100_000, "gate_mitigation": "none"}
    found = fs.compare(CHAIN, preparation=circuit, noise=DEVICE, methods="lattice", **given)
    fs.measure(CHAIN, circuit, DEVICE, method="lattice", folder=tmp_path / "x", **given)
    experiment, forecast = fs.Experiment(tmp_path / "x"), found.methods["lattice"]
    bits = experiment.read(arm="circuit, round 0").to_bits()[1]
    kept = (bits.reshape(-1, 2, 3).sum(axis=2) == [2, 1]).all(axis=1).mean()
    assert forecast.kept == pytest.approx(kept, abs=0.05)
    assert forecast.circuits == sum(arm.plan.shots // arm.block for arm in experiment.arms)
    assert forecast.jobs == experiment.arms[-1].round + 1


@pytest.mark.filterwarnings("ignore:Routing")
def test_gates_are_counted_after_routing():
    machine, circuit = Line(), preparations.trotter(steps=1)
    given = {"shots": 100_000, "gate_mitigation": "none"}
    routed, free = (
        fs.compare(CHAIN, preparation=circuit, noise=noise, methods="qubitwise", **given)
        for noise in (machine, DEVICE)
    )
    assert not hasattr(machine, "sent")
    with pytest.raises(KeyboardInterrupt):
        fs.measure(CHAIN, circuit, machine, method="qubitwise", **given)
    longest, forecast = max(machine.sent, key=len), routed.methods["qubitwise"]
    assert (forecast.cz, forecast.depth) == (longest.two_qubit_count, longest.two_qubit_depth)
    assert forecast.cz > free.methods["qubitwise"].cz
    assert forecast.jobs >= forecast.circuits / machine.max_circuits > 1


def test_a_large_lattice_gets_shallow_settings():
    methods = ["lattice", "tailored", "basis-rotation", "commuting"]
    table = fs.compare(fs.hubbard((6, 6)), noise="gates:0.003", error=0.3, methods=methods)
    assert table.methods[table.recommended].cz <= 72 < table.methods["tailored"].cz


def test_measure_takes_the_method_that_is_recommended():
    circuit = preparations.trotter()
    table = fs.compare(CHAIN, preparation=circuit, noise=DEVICE, shots=30_000)
    assert fs.measure(CHAIN, circuit, DEVICE, shots=30_000, seed=0).plan.method == table.recommended


def test_it_says_when_no_budget_would_do():
    given = {"preparation": preparations.trotter(), "methods": "lattice"}
    hopeless = fs.compare(CHAIN, noise="gates:0.05", error=0.001, **given)
    assert not hopeless.methods["lattice"].reaches and "No budget would" in str(hopeless)
    fine = fs.compare(CHAIN, noise="gates:0.001", error=0.05, **given)
    assert fine.methods["lattice"].reaches and "No budget" not in str(fine)


def test_the_chance_to_stay_in_the_sector_is_that_of_independent_flips():
    flips, start = 1.3, np.array([1, 1, 0, 1, 0, 0])
    chance, total = (1 - np.exp(-2 * flips / 6)) / 2, 0
    for flipped in map(np.array, itertools.product((0, 1), repeat=6)):
        is_kept = ((start ^ flipped).reshape(2, 3).sum(axis=1) == [2, 1]).all()
        total += is_kept * np.where(flipped, chance, 1 - chance).prod()
    assert staying([(range(3), 2), (range(3, 6), 1)], np.array([flips])) == pytest.approx(total)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"shots": 1000}, "shots is for the forecast"),
        ({"gate_mitigation": "zne"}, "gate_mitigation is for the forecast"),
        ({"noise": DEVICE, "gate_mitigation": "pec"}, "needs a preparation"),
        ({"state": "any", "preparation": "any"}, "not both"),
        ({"noise": object()}, "Expected a Qiskit"),
    ],
)
def test_what_makes_no_sense_is_refused(given, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.compare(CHAIN, **given)


def test_the_commands_forecast_plan_and_rehearse(cli, tmp_path):
    fs.write_fcidump(CHAIN, tmp_path / "h.fcidump")
    circuit = fs.Circuit.from_qiskit(preparations.trotter(steps=1))
    (tmp_path / "c.qasm").write_text(circuit.to_qasm())
    given = [
        "h.fcidump",
        "--preparation=c.qasm",
        "--noise=gates:0.003",
        "--method=lattice",
        "--json",
    ]
    forecast = cli("compare", *given, "--error", 0.03).json["methods"]["lattice"]
    planned = cli("plan", *given, "--error", 0.03, "--out", "x").json
    assert 0.95 * forecast["shots"] < planned["shots"] <= forecast["shots"]
    cli("plan", *given, "--error", 1e-7, "--out", "y").assert_refused("No budget would")
    assert not (tmp_path / "y").exists()
    more = ["--gate-mitigation", "none,twin", "--shots", "5e4", "--report", "r.html"]
    rows = cli("compare", *given, *more).json["mitigations"]["rows"]
    assert list(rows) == ["none", "twin"] and "Rehearsed" in (tmp_path / "r.html").read_text()
