"""Each mitigation through `fs.measure`: on Aer's noise, offline, and where it must refuse."""

import json
import warnings
from pathlib import Path

import numpy as np
import preparations
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error

import fermiscope as fs
from fermiscope._devices._machine import Machine
from fermiscope._workflows.measuring._campaign import Campaign, read_experiment
from fermiscope._workflows.measuring._request import Request
from fermiscope.mitigate import Cdr, Pec, Tflo, Zne

from machines import Laboratory

pytestmark = pytest.mark.filterwarnings("ignore:pec expects")

HUBBARD, LUCJ = fs.hubbard(2), preparations.lucj(2, (1, 1), strength=0.5)
SPINS = fs.PauliSum.from_terms({"Z0 Z1": 1.0, "X0 Y1": 0.3, "Z1": 0.7, "Y0": 0.2}, n_modes=2)
LAYERS = fs.Circuit.from_gates(
    [("x", 1), *[("ry", 0, 0.1), ("rx", 1, 0.05), ("cz", 0, 1), ("rx", 0, 0.1)] * 8], n_qubits=2
)
ERRORS = {"XI": 0.008, "IY": 0.003, "ZZ": 0.003, "XY": 0.002}
"""The first letter is for the lower qubit."""


def exact(ham, circuit):
    circuit = circuit.to_qiskit() if isinstance(circuit, fs.Circuit) else circuit
    return Statevector(circuit).expectation_value(fs.interop.to_qiskit(ham)).real


class OnAer(Machine):
    """Uneven Pauli errors after each CZ, and uneven misreads. Aer gives the probabilities."""

    def __init__(self, errors=ERRORS):
        chances = [(word[::-1], p) for word, p in errors.items()]
        noise = NoiseModel(basis_gates=["u", "cz"])
        error = pauli_error([*chances, ("II", 1 - sum(errors.values()))])
        for low in range(4):
            for high in range(low + 1, 4):
                noise.add_quantum_error(error, "cz", [low, high])
                flipped = pauli_error([*errors.items(), ("II", 1 - sum(errors.values()))])
                noise.add_quantum_error(flipped, "cz", [high, low])
        self.aer = AerSimulator(method="density_matrix", noise_model=noise)
        self.rng, self.jobs = np.random.default_rng(1), {}

    def submit(self, circuits, shots, tag):
        written = [circuit.to_qiskit() for circuit, _ in circuits]
        for circuit, (_, measured) in zip(written, circuits, strict=True):
            circuit.save_probabilities(list(measured))
        result, self.jobs[tag] = self.aer.run(written, shots=1).result(), []
        for number, (_, measured) in enumerate(circuits):
            chances = result.data(number)["probabilities"].clip(min=0)
            bits = self.rng.choice(len(chances), (shots, 1), p=chances) >> np.arange(len(measured))
            bits &= 1
            self.jobs[tag].append(bits ^ (self.rng.random(bits.shape) < 0.01 + 0.02 * bits))
        return tag

    def fetch(self, job):
        return self.jobs.pop(job)


@pytest.mark.parametrize(
    "mitigation", [Pec(model=ERRORS, circuits=300), "zne", "cdr", "echo", "distillation"]
)
def test_the_bias_is_removed_on_aer(mitigation):
    shots = 100_000
    result = fs.measure(SPINS, LAYERS, OnAer(), shots=shots, gate_mitigation=mitigation, seed=1)
    before, after = result.steps["readout"].expectation(SPINS), result.expectation(SPINS)
    truth = exact(SPINS, LAYERS)
    assert abs(after.value - truth) < 2.5 * after.error < abs(before.value - truth)
    assert after.systematic > 0 and result.shots <= shots


@pytest.mark.parametrize(
    "mitigation",
    [
        Zne(fit="linear", scales=(1, 2.5, 4)),
        Zne(fit="exponential", scales=(1, 3)),
        Tflo(circuits=5),
        Cdr(circuits=5),
        Pec(circuits=2000),
        "echo",
        "distillation",
    ],
    ids=str,
)
def test_a_folder_resumes_and_is_read_alone(mitigation, tmp_path):
    device = fs.noise.Device(pair=0.01, single=0.0003, p01=0.01, p10=0.03)
    options = {"shots": 400_000, "gate_mitigation": mitigation, "folder": tmp_path / "e", "seed": 2}
    first = fs.measure(HUBBARD, LUCJ, device, **options).expectation(HUBBARD)
    assert abs(first.value - exact(HUBBARD, LUCJ)) < 3 * first.error < 0.4
    for again in (read_experiment(tmp_path / "e"), fs.measure(HUBBARD, LUCJ, device, **options)):
        energy = again.expectation(HUBBARD)
        assert (energy.value, energy.error) == pytest.approx((first.value, first.error))


@pytest.mark.parametrize("mitigation", [Pec(model=ERRORS, circuits=100), "distillation"], ids=str)
def test_circuits_are_written_run_elsewhere_and_ingested(mitigation, cli):
    request = Request.checked(SPINS, [LAYERS], shots=10**5, gate_mitigation=mitigation, seed=1)
    Campaign.of(request, "run").add_rounds(10**5, most=1)
    assert cli("circuits", "run", "--out", "c", "--qasm", 2, "--json").json
    index, aer = json.loads(Path("c/index.json").read_text()), OnAer().aer
    circuits = [qasm2.load(Path("c", entry["file"])) for entry in index]
    counts = aer.run(circuits, shots=index[0]["shots"], seed_simulator=1).result().get_counts()
    entries = [entry | {"counts": found} for entry, found in zip(index, counts, strict=True)]
    Path("all.json").write_text(json.dumps(entries))
    assert not cli("ingest", "run", "all.json", "--bit-order", "qiskit", "--json").json["warnings"]
    result, truth = read_experiment("run"), exact(SPINS, LAYERS)
    before, after = (step.expectation(SPINS) for step in (result.raw, result))
    assert abs(after.value - truth) < 2.5 * after.error < abs(before.value - truth)


def test_a_folder_is_not_resumed_with_other_options(tmp_path):
    device, options = fs.noise.Device(pair=0.01), {"shots": 20_000, "folder": tmp_path / "e"}
    fs.measure(SPINS, LAYERS, device, gate_mitigation="zne", **options)
    with pytest.raises(fs.FermiscopeError, match="other options"):
        fs.measure(SPINS, LAYERS, device, gate_mitigation=Zne(fit="linear"), **options)


def test_the_error_of_pec_holds_the_scatter_of_its_circuits():
    device, truth = fs.noise.Device(pair=0.02, single=0.002), exact(SPINS, LAYERS)
    options = {"shots": 10**5, "gate_mitigation": Pec(model=device, circuits=100)}
    found = [
        fs.measure(SPINS, LAYERS, device, seed=s, **options).expectation(SPINS) for s in range(12)
    ]
    scores = np.array([(energy.value - truth) / energy.stderr for energy in found])
    assert abs(scores.mean()) < 3 / np.sqrt(12) and 0.5 < scores.std() < 1.6


def test_pec_learns_the_noise_and_states_its_overhead():
    ham = fs.hubbard(2, sector=fs.Sector(up=1, down=1))
    device = fs.noise.Device(pair=0.02, single=0.001, pair_phase=0.1, readout=0.02)
    with pytest.warns(fs.FermiscopeWarning, match="overhead is"):
        result = fs.measure(ham, LUCJ, device, shots=2 * 10**6, gate_mitigation="pec", seed=1)
    before, after = (step.expectation(ham) for step in (result.steps["readout"], result))
    truth = exact(ham, LUCJ)
    assert abs(after.value - truth) < 3 * after.error < abs(before.value - truth)
    assert result.expectation(2 * ham.to_majorana() + 1).value == pytest.approx(2 * after.value + 1)
    for question in (
        lambda: result.rdm(1),
        lambda: result.expectation(fs.hubbard(2, interaction=1)),
    ):
        with pytest.raises(fs.FermiscopeError, match="gives only the energy"):
            question()


def test_a_wrong_model_shows_in_the_systematic_error():
    device, wrong = (
        fs.noise.Device(pair=0.02),
        Pec(model=fs.noise.Device(pair=0.008), circuits=2000),
    )
    result = fs.measure(HUBBARD, LUCJ, device, shots=10**6, gate_mitigation=wrong, seed=1)
    energy = result.expectation(HUBBARD)
    assert 3 * energy.stderr < abs(energy.value - exact(HUBBARD, LUCJ)) < 2 * energy.error


@pytest.mark.parametrize("mitigation", ["zne", "tflo"])
def test_whole_rdms_of_an_open_shell(mitigation):
    ham, circuit = fs.hubbard(2, sector=fs.Sector(up=1, down=0)), preparations.lucj(2, (1, 0))
    options = {"method": "matchgate", "settings": 150, "gate_mitigation": mitigation, "seed": 1}
    found = fs.measure(ham, circuit, fs.noise.Device(pair=0.002), shots=100_000, **options).rdm(1)
    state = Statevector(circuit)
    pairs = [fs.MajoranaSum.from_ladder({f"{p}^ {q}": 1}, n_modes=4) for p, q in np.ndindex(4, 4)]
    truth = np.reshape([state.expectation_value(fs.interop.to_qiskit(x)) for x in pairs], (4, 4))
    assert (np.abs(found.value - truth) < 4 * found.error + 1e-9).all()
    assert np.median(found.error) < 0.1


@pytest.mark.parametrize("fit", ["auto", "richardson"])
def test_zne_of_an_energy_whose_terms_cancel(fit):
    terms = {"Z1": 1.0, "Y0": 0.5}
    ratio = exact(fs.PauliSum.from_terms(terms, n_modes=2), LAYERS)
    ratio /= exact(fs.PauliSum.from_terms({"Z0 Z1": 1.0}, n_modes=2), LAYERS)
    ham = fs.PauliSum.from_terms(terms | {"Z0 Z1": -ratio}, n_modes=2)
    options = {"shots": 200_000, "gate_mitigation": Zne(fit=fit), "seed": 1}
    energy = fs.measure(ham, LAYERS, fs.noise.Device(pair=0.01), **options).expectation(ham)
    assert abs(energy.value) < 3 * energy.error < 0.1


@pytest.mark.parametrize("mitigation", ["zne", "cdr", "echo", "distillation"])
def test_noise_that_leaves_no_signal_gives_no_small_error(mitigation):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"shots": 50_000, "gate_mitigation": mitigation, "seed": 1}
        result = fs.measure(SPINS, LAYERS, fs.noise.Device(pair=0.5), **options)
    energy = result.expectation(SPINS)
    assert abs(energy.value - exact(SPINS, LAYERS)) < 2 * energy.error


@pytest.mark.parametrize(
    ("circuit", "mitigation", "options", "words"),
    [
        (LUCJ, "distillation", {}, "8"),
        (LUCJ, "pec", {"qubits": range(4)}, "routing takes"),
        (LUCJ, "pec", {"method": "matchgate"}, "one Hamiltonian"),
        (LUCJ, Pec(model={"XX": 0.2}), {}, "past the budget"),
        (LUCJ, Pec(model={(0, 1): {"XX": 0.01}}), {}, "gives no errors"),
        (LUCJ, Zne(scales=(1, 1.001)), {}, "ill-conditioned"),
        (preparations.hardware_efficient(4, (0, 2)), "tflo", {}, "no Gaussian twin"),
        (fs.Circuit.from_gates([("x", 0), ("x", 2)], n_qubits=4), "tflo", {}, "one energy"),
    ],
)
def test_refused_before_any_shot(circuit, mitigation, options, words):
    machine = Laboratory()
    with warnings.catch_warnings(), pytest.raises(fs.FermiscopeError, match=words):
        warnings.simplefilter("ignore")
        fs.measure(HUBBARD, circuit, machine, shots=10**5, gate_mitigation=mitigation, **options)
    assert not machine.sent


def test_two_copies_must_fit_a_rehearsal_device():
    with pytest.raises(fs.FermiscopeError, match="need 8 qubits, but the device has 6"):
        device = fs.noise.Device(readout=[0.01] * 6)
        fs.measure(HUBBARD, LUCJ, device, shots=10**5, gate_mitigation="distillation")


@pytest.mark.parametrize(
    "make",
    [
        lambda: Zne(scales=[1]),
        lambda: Zne(scales=[2, 3]),
        lambda: Zne(fit="cubic"),
        lambda: Tflo(circuits=2),
        lambda: Cdr(rotations=13),
        lambda: Pec(model=0.01),
        lambda: Pec(model={"XQ": 0.01}),
        lambda: Pec(model={"XX": 2}),
    ],
)
def test_bad_options(make):
    with pytest.raises(fs.FermiscopeError):
        make()
