"""`measure` as a user calls it. Aer is the judge wherever the noise matters."""

import warnings

import cirq
import numpy as np
import preparations
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate, XXPlusYYGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator, noise

import fermiscope as fs

DEVICE = fs.noise.Device(pair=0.005, single=0.0005, p01=0.01, p10=0.025)


@pytest.fixture(scope="module")
def h3(molecule):
    return fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 1; H 0 0 2.2", spin=1))


@pytest.fixture(scope="module")
def h2(molecule):
    return fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 1.2"))


def exact(circuit):
    return fs.StateVector(preparations.state_of(circuit))


def small():
    return preparations.lucj(2, (1, 1), repeats=3, strength=0.15)


class Recorder(fs.Machine):
    """Keeps what it is sent, and never answers."""

    def __init__(self):
        self.jobs = []

    def submit(self, circuits, shots, tag):
        self.jobs.append(circuits)
        raise KeyboardInterrupt

    def fetch(self, job):
        raise AssertionError


def test_the_noise_of_aer_is_removed_within_the_error(h2):
    model = noise.NoiseModel(["cz", "u"])
    decay = noise.amplitude_damping_error(0.003)
    error = noise.depolarizing_error(0.01, 2).compose(decay.tensor(decay))
    model.add_all_qubit_quantum_error(
        error.compose(noise.coherent_unitary_error(RZZGate(0.06).to_matrix())), "cz"
    )
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.03, 0.97]])
    sampler = AerSimulator(noise_model=model, method="density_matrix", seed_simulator=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fermiscope._workflows.measuring._rounds._PLENTY_IN_A_SETTING", 10**6)
        result = fs.measure(h2, small(), sampler, shots=600_000, seed=1)
    truth, energy = exact(small()).expectation(h2), result.expectation(h2)
    assert list(result.steps) == ["raw", "readout", "twin"]
    assert result.steps["readout"].expectation(h2).value - truth > 6 * energy.error
    assert abs(energy.value - truth) < 3 * energy.error
    assert energy.error == pytest.approx(np.hypot(energy.stderr, energy.systematic))
    assert "bias not included" in str(result.raw.expectation(h2))
    assert 570_000 <= result.shots <= 600_000


@pytest.mark.parametrize("name", ["lucj", "uccsd", "trotter"])
def test_an_open_shell_gets_its_energy_and_density(h3, name):
    circuit = getattr(preparations, name)()
    state, result = exact(circuit), fs.measure(h3, circuit, DEVICE, shots=2 * 10**6, seed=2)
    energy, truth = result.expectation(h3), state.expectation(h3)
    assert (
        abs(energy.value - truth) < 3 * energy.error < abs(result.raw.expectation(h3).value - truth)
    )
    density, whole = result.spin_summed_rdm(1), state.rdm(1).real
    assert (np.abs(density.value - whole[:3, :3] - whole[3:, 3:]) < 4 * density.error).all()
    trace = density[np.diag_indices(3)].sum()
    assert trace.value == pytest.approx(3) and trace.error < 1e-6
    assert (energy - result.expectation(h3)).error < 1e-9


def test_shadows_give_a_mitigated_complex_two_rdm():
    ham, circuit = fs.hubbard(2), preparations.lucj(2, (1, 1), repeats=4, strength=0.5)
    device, truth = fs.noise.Device(pair=0.01, readout=0.02), exact(circuit).rdm(2)
    result = fs.measure(ham, circuit, device, shots=4 * 10**6, method="matchgate", seed=3)
    rdm = result.rdm(2)
    assert np.abs(truth.imag).max() > 0.05
    assert (np.abs(rdm.value - truth) <= 4 * rdm.error + 1e-9).all()
    assert np.linalg.norm(rdm.value - truth) < np.linalg.norm(result.raw.rdm(2).value - truth) / 8
    cumulant = result.cumulant(2)
    assert cumulant.systematic.max() > 0


def test_a_noiseless_cirq_simulator_gives_the_plain_value(h2):
    circuit = fs.Circuit.from_qiskit(small()).to_cirq()
    result = fs.measure(h2, circuit, cirq.Simulator(seed=1), shots=2000, seed=1)
    energy = result.expectation(h2)
    assert abs(energy.value - exact(small()).expectation(h2)) < 4 * energy.error < 1


def test_all_arms_have_the_same_gates_and_folds_survive_a_compiler(h3):
    class Line(Recorder):
        couplers = tuple((q, q + 1) for q in range(6))

    machine = Line()
    with pytest.raises(KeyboardInterrupt), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fs.measure(h3, preparations.lucj(), machine, shots=10**6, seed=1)
    lists = [tuple(g[1:] for g in circuit if g[0] == "cz") for circuit, _ in machine.jobs[0]]
    nothing, plain, folded = sorted(set(lists), key=len)
    assert nothing == () and sorted(folded) == sorted(3 * plain)
    sizes = np.array([len(gates) for gates in lists if gates])
    assert np.count_nonzero(np.diff(sizes)) > 3
    with_gates = [circuit for circuit, _ in machine.jobs[0] if circuit.two_qubit_count]
    assert len(set(with_gates)) == len(with_gates)


def test_a_transpiled_circuit_keeps_its_twin(h3):
    circuit = preparations.lucj(repeats=1)
    backend = GenericBackendV2(7, ["cz", "rz", "sx", "x"], seed=1)
    transpiled = transpile(circuit, backend, optimization_level=3, seed_transpiler=1)
    result = fs.measure(h3, transpiled, DEVICE, shots=10**6, seed=1)
    energy = result.expectation(h3)
    assert (result.gate_mitigation, result.mitigation) == ("twin", "postselection+calibration")
    assert abs(energy.value - exact(circuit).expectation(h3)) < 3 * energy.error < 0.05


def test_a_circuit_that_leaves_the_sector_is_not_post_selected(h3):
    circuit = preparations.hardware_efficient()
    with pytest.warns(fs.FermiscopeWarning) as caught:
        result = fs.measure(h3, circuit, DEVICE, shots=4 * 10**6, seed=1)
    said = " ".join(str(each.message) for each in caught)
    assert (
        "no shot is post-selected" in said and "Clifford twin" in said and "ry on qubit 0" in said
    )
    assert (result.gate_mitigation, result.mitigation) == ("clifford twin", "calibration")
    energy = result.expectation(h3)
    assert abs(energy.value - exact(circuit).expectation(h3)) < 3 * energy.error < 0.05


def test_a_circuit_of_another_sector_gives_its_own_energy(h3):
    circuit = preparations.lucj(electrons=(1, 1))
    with pytest.warns(fs.FermiscopeWarning, match="makes a state of 1 up, 1 down"):
        energy = fs.measure(h3, circuit, DEVICE, shots=10**6, seed=1).expectation(h3)
    assert abs(energy.value - exact(circuit).expectation(h3)) < 3 * energy.error < 0.05


@pytest.mark.parametrize(("pair", "words"), [(0.045, "to extrapolate"), (0.3, "to correct")])
def test_strong_noise_is_named_and_the_error_grows(h3, pair, words):
    circuit = preparations.lucj(repeats=3)
    with pytest.warns(fs.FermiscopeWarning, match=words):
        result = fs.measure(h3, circuit, fs.noise.Device(pair=pair), shots=400_000, seed=1)
    energy = result.expectation(h3)
    assert abs(energy.value - exact(circuit).expectation(h3)) < 2 * energy.error
    assert energy.systematic > 0.02


def two_sites(interaction):
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    for _ in range(3):
        circuit.append(XXPlusYYGate(0.3, 1.0), [0, 1])
        circuit.append(XXPlusYYGate(0.4, 1.0), [2, 3])
        circuit.cp(interaction, 0, 2)
    return circuit


def test_a_user_may_supply_the_twin(h2):
    given = fs.mitigate.Twin(circuit=two_sites(0.0))
    result = fs.measure(h2, two_sites(0.3), DEVICE, shots=10**6, gate_mitigation=given, seed=1)
    energy = result.expectation(h2)
    assert abs(energy.value - exact(two_sites(0.3)).expectation(h2)) < 3 * energy.error < 0.02


def test_a_supplied_twin_that_is_far_off_is_not_trusted(h2):
    device, circuit = fs.noise.Device(pair=0.03), two_sites(1.5)
    given = fs.mitigate.Twin(two_sites(0.0))
    result = fs.measure(h2, circuit, device, shots=10**7, gate_mitigation=given, seed=1)
    energy = result.expectation(h2)
    assert abs(energy.value - exact(circuit).expectation(h2)) < 2.5 * energy.error


def test_a_hundred_qubits_get_a_twin():
    machine, circuit = Recorder(), preparations.trotter(sites=50, steps=2)
    ham = fs.hubbard(50, sector=fs.Sector(up=2, down=1))
    with pytest.raises(KeyboardInterrupt):
        fs.measure(ham, circuit, machine, shots=2000, gate_mitigation="twin", seed=1)
    assert {each.n_qubits for each, _ in machine.jobs[0]} == {100}


def test_a_sweep_is_one_experiment(h2):
    angles = [0.2, 0.9]
    circuit, values = two_sites(Parameter("u")), np.array(angles)[:, None]
    results = fs.measure(h2, circuit, DEVICE, shots=10**6, values=values, seed=1)
    assert 950_000 < sum(result.shots for result in results) <= 10**6
    for angle, result in zip(angles, results, strict=True):
        energy = result.expectation(h2)
        assert abs(energy.value - exact(two_sites(angle)).expectation(h2)) < 3 * energy.error < 0.03


def test_it_runs_until_the_error_is_reached(h2):
    loose, tight = (fs.measure(h2, small(), DEVICE, error=e, seed=1) for e in (0.01, 0.001))
    assert 0.0005 < tight.expectation(h2).error <= 0.001 and tight.shots > 3 * loose.shots
    with pytest.warns(fs.FermiscopeWarning, match="which is the limit"):
        assert fs.measure(h2, small(), DEVICE, error=0.001, shots=50_000, seed=1).shots <= 50_000


def test_a_folder_resumes_and_grows(h2, tmp_path):
    options = {"folder": tmp_path / "x", "shots": 200_000}
    first = fs.measure(h2, small(), DEVICE, seed=1, **options).expectation(h2)
    files = sorted((tmp_path / "x" / "shots").rglob("*.npz"))
    again = fs.measure(h2, small(), DEVICE, **options).expectation(h2)
    assert (again - first).error < 1e-9 and again.value == pytest.approx(first.value, abs=1e-9)
    assert sorted((tmp_path / "x" / "shots").rglob("*.npz")) == files
    files[3].unlink()
    mended = fs.measure(h2, small(), DEVICE, **options)
    assert 190_000 < mended.shots <= 200_000
    grown = fs.measure(h2, small(), DEVICE, **options | {"shots": 800_000})
    assert 760_000 < grown.shots <= 800_000 and grown.expectation(h2).stderr < 0.8 * first.stderr
    with pytest.raises(fs.FermiscopeError, match="another preparation"):
        fs.measure(h2, two_sites(0.1), DEVICE, **options)
    with pytest.raises(fs.FermiscopeError, match="another Hamiltonian"):
        fs.measure(fs.hubbard(2), small(), DEVICE, **options)
    with pytest.raises(fs.FermiscopeError, match="gate_mitigation='twin', not 'zne'"):
        fs.measure(h2, small(), DEVICE, gate_mitigation="zne", **options)


@pytest.mark.filterwarnings("ignore:The gates of the preparation")
@pytest.mark.parametrize(
    ("circuit", "options", "words"),
    [
        (small, {}, "has 4 qubits, but there are 6 modes"),
        (preparations.lucj, {"shots": 100}, r"too few .* at least \d"),
        (preparations.lucj, {"shots": None}, "Give shots"),
        (preparations.lucj, {"gate_mitigation": "magic"}, "must be one of auto"),
        (preparations.hardware_efficient, {"gate_mitigation": "twin"}, "gate 3, ry on qubit 0"),
        (preparations.hardware_efficient, {"method": "tailored"}, "only for states of one sector"),
        (
            preparations.trotter,
            {"gate_mitigation": fs.mitigate.Twin(circuit=preparations.trotter(steps=2))},
            "in the same places",
        ),
        (
            preparations.trotter,
            {"gate_mitigation": fs.mitigate.Twin(circuit=preparations.trotter(interaction=1))},
            "neither a Gaussian state nor a Clifford one",
        ),
    ],
)
def test_bad_input_is_refused_before_any_shot(h3, tmp_path, circuit, options, words):
    machine = Recorder()
    with pytest.raises(fs.FermiscopeError, match=words):
        fs.measure(h3, circuit(), machine, folder=tmp_path / "x", **{"shots": 10**6} | options)
    assert not machine.jobs and not (tmp_path / "x").exists()


def test_the_fewest_shots_that_are_named_do(h3):
    with pytest.raises(fs.FermiscopeError) as refusal:
        fs.measure(h3, preparations.lucj(), DEVICE, shots=100, seed=1)
    least = int(str(refusal.value).split()[-1].strip(".").replace(",", ""))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        energy = fs.measure(h3, preparations.lucj(), DEVICE, shots=least, seed=1).expectation(h3)
    assert abs(energy.value - exact(preparations.lucj()).expectation(h3)) < 3 * energy.error


def test_a_plan_may_be_given_and_a_state_may_mix_the_spins(h2):
    plan = fs.plans.tailored(h2, shots=10**5)
    result = fs.measure(h2, small(), DEVICE, shots=200_000, method=plan, seed=1)
    assert np.array_equal(result.plan.settings.orbital, plan.settings.orbital)
    circuit = small()
    circuit.append(XXPlusYYGate(0.7), [1, 2])
    result = fs.measure(h2, circuit, DEVICE, shots=400_000, seed=1)
    energy = result.expectation(h2)
    assert result.plan.sector == fs.Sector(particles=2)
    assert abs(energy.value - exact(circuit).expectation(h2)) < 3 * energy.error < 0.03


class Through(fs.Machine):
    """Rehearses each circuit on a device, after `change` has rewritten it and the device."""

    def __init__(self, change):
        self.change, self.jobs = change, []

    def submit(self, circuits, shots, tag):
        from fermiscope._simulate.rehearsal._sampler import sample
        from fermiscope.circuits._skeleton import Skeleton

        tables = []
        for number, (circuit, reads) in enumerate(circuits):
            device, key = self.change(circuit, len(self.jobs)), 1000 * len(self.jobs) + number
            rows = Skeleton.from_circuit(circuit)
            packed = sample(device, rows, np.array(reads), shots, np.uint64(key))
            tables.append(np.unpackbits(packed, axis=1, count=len(reads), bitorder="little"))
        self.jobs.append(tables)
        return str(len(self.jobs) - 1)

    def fetch(self, job):
        return self.jobs[int(job)]


def test_cancelled_folds_are_noticed(h2, monkeypatch):
    monkeypatch.setattr("fermiscope._workflows.measuring._rounds._PLENTY_IN_A_SETTING", 10**6)
    machine = Through(lambda c, job: fs.noise.Device(pair=1 / max(c.two_qubit_count, 10)))
    with pytest.warns(fs.FermiscopeWarning, match="cancelled the folds"):
        energy = fs.measure(h2, small(), machine, shots=500_000, seed=1).expectation(h2)
    assert abs(energy.value - exact(small()).expectation(h2)) < 3 * energy.error


def test_scatter_between_jobs_enters_the_error(h2):
    def measured(errors):
        machine = Through(lambda circuit, job: fs.noise.Device(pair=errors[job]))
        result = fs.measure(h2, small(), machine, shots=10**6, gate_mitigation="none", seed=1)
        assert len(machine.jobs) == 4
        return result.expectation(h2)

    steady, drifting = measured([0.01] * 4), measured([0.002, 0.007, 0.013, 0.018])
    assert drifting.stderr > 4 * steady.stderr and drifting.systematic is None


def test_an_error_carries_the_shots_that_were_paid_for(h2):
    class Failing(Through):
        max_circuits = 4

        def status(self, job):
            return "done" if job == "0" else "failed"

        def fetch(self, job):
            return self.jobs[0] if job == "0" else [None] * len(self.jobs[int(job)])

    machine = Failing(lambda circuit, job: DEVICE)
    with pytest.raises(fs.FermiscopeError, match="No round") as failure, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fs.measure(h2, small(), machine, shots=12_000, seed=1)
    billed = sum(map(len, machine.jobs[0]))
    assert sum(data.shots for data in failure.value.shots.values()) == billed > 0
