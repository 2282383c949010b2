"""`circuits` and `ingest` on an experiment of several arms, with the circuits run by Qiskit."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2, qasm3, transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import fermiscope as fs
from fermiscope._experiment._store import Store
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._readout import readout_calibration

import reference as dense

PLAN = fs.plans.matchgate(3, shots=2400, settings=3, seed=1)
NOTHING = fs.Circuit.from_gates([], n_qubits=3)


def preparation(angle):
    """A complex state of three modes. Qubit 3 is spare, and ends as it began."""
    gates = [("u", 0, angle, 0.4, 0), ("cx", 0, 3), ("cx", 3, 1), ("cx", 0, 3), ("rx", 2, angle)]
    return fs.Circuit.from_gates(gates, n_qubits=4)


def round_of(number):
    own = Arm(f"own {number}", PLAN, preparation(0.9), round=number, block=200, twirl_seed=number)
    return [
        own,
        replace(own, name=f"folded {number}", scale=3),
        replace(own, name=f"twin {number}", role="twin", preparation=preparation(2.3)),
        Arm(
            f"readout {number}",
            readout_calibration(3, 3, 400),
            NOTHING,
            role="calibration",
            round=number,
            block=200,
        ),
    ]


def index_of(folder):
    return json.loads(Path(folder, "index.json").read_text())


def run_elsewhere(folder, rng):
    counts = {}
    for entry in index_of(folder):
        circuit = qasm2.load(Path(folder, entry["file"]))
        assert circuit.num_clbits == circuit.count_ops()["measure"] == 3
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        drawn = rng.multinomial(entry["shots"], state.probabilities([0, 1, 2]).round(14) * 0.999999)
        counts[entry["circuit"]] = {f"{bits:03b}": int(n) for bits, n in enumerate(drawn) if n}
    return counts


@pytest.fixture
def ingest(cli):
    Store.create("run", round_of(0) + round_of(1), recipe={})
    assert cli("circuits", "run", "--out", "c", "--qasm", 2, "--json").json["shots"] == 15_200

    def run(name, counts, *options, order="qiskit"):
        Path(name).write_text(json.dumps(counts))
        return cli("ingest", "run", name, "--bit-order", order, "--json", *options)

    return run


@pytest.mark.parametrize("gates", ["cz", "sqrt-iswap"])
def test_counts_reach_the_arm_and_setting_that_their_circuit_measures(cli, ingest, rng, gates):
    cli("circuits", "run", "--out", "d", "--qasm", 2, "--gates", gates)
    counts = run_elsewhere("d", rng)
    answer = ingest(
        "all.json", [entry | {"counts": counts[entry["circuit"]]} for entry in index_of("d")]
    )
    assert (answer.json["missing_shots"], answer.json["warnings"]) == (0, [])
    for data in Store("run").read_all().values():
        arm, found = data.arm, dense.histograms(data)
        vector = arm.preparation.apply(np.eye(2**arm.preparation.n_qubits)[0])[:8]
        chances = np.array([np.abs(circuit.apply(vector)) ** 2 for circuit in arm.plan.circuits()])
        expected = chances * arm.plan.shots_per_setting[:, None]
        assert (np.abs(found - expected) <= 4.5 * np.sqrt(expected) + 1e-6).all()


def test_arms_take_turns_within_a_round_and_later_ones_move_no_number(cli, ingest):
    index = index_of("c")
    assert [entry["circuit"] for entry in index] == list(range(76))
    assert [entry["round"] for entry in index] == [0] * 38 + [1] * 38
    for arm in ("own 0", "folded 0", "twin 0", "readout 0"):
        assert abs(np.mean([e["circuit"] for e in index if e["arm"] == arm]) - 18.5) < 2
    Store("run").add_arms([replace(round_of(0)[0], name="late"), *round_of(2)])
    cli("circuits", "run", "--out", "more", "--qasm", 2)
    assert index_of("more")[:76] == [e | {"file": e["file"].replace("-", "-0")} for e in index]


def test_folds_survive_a_compiler_and_copies_differ(cli, ingest):
    cli("circuits", "run", "--out", "three")
    files = {(e["arm"], e["measures"], e["copy"]): Path("three", e["file"]) for e in index_of("c")}
    once, thrice = (qasm3.load(files[arm, 0, 0]) for arm in ("own 0", "folded 0"))
    compiled = transpile(thrice, basis_gates=["u", "cz"], optimization_level=3)
    assert compiled.count_ops()["cz"] == 3 * once.count_ops()["cz"] and once.num_clbits == 3
    assert len({files["own 0", 0, copy].read_text() for copy in range(4)}) == 4


def test_parts_are_taken_once_and_the_rest_is_written(cli, ingest, rng):
    counts = run_elsewhere("c", rng)
    first = {number: counts[number] for number in range(0, 76, 3)}
    assert ingest("a.json", first).json["shots"] == 26 * 200
    ingest("copy.json", first).assert_refused("here already")
    ingest("all.json", counts).assert_refused("26 of its circuits", "--skip-present")
    cli("circuits", "run", "--out", "rest", "--qasm", 2, "--missing")
    assert [entry["circuit"] for entry in index_of("rest")] == sorted(counts.keys() - first.keys())
    for entry in index_of("rest"):
        assert Path("rest", entry["file"]).read_text() == Path("c", entry["file"]).read_text()
    answer = ingest("all.json", counts, "--skip-present").json
    assert (answer["shots"], answer["missing_shots"], answer["warnings"]) == (15_200, 0, [])
    # The calibration is noiseless, so it comes out the same again, and is no copy for that.
    again = ingest("again.json", run_elsewhere("c", rng)).json
    assert again["shots"] == 30_400 and "76 circuits beyond" in again["warnings"][0]


def test_a_file_that_reached_only_some_arms_resumes_in_its_own_bit_order(ingest, rng):
    counts = run_elsewhere("c", rng)
    ingest("all.json", counts)
    for path in sorted(Path("run/shots").iterdir())[3:]:
        path.unlink()
    ingest("all.json", counts, order="left").assert_refused("another bit order")
    answer = ingest("all.json", counts).json
    assert (answer["shots"], answer["warnings"]) == (15_200, [])


def test_counts_under_wrong_numbers_are_noticed(cli, ingest, rng):
    counts = run_elsewhere("c", rng)
    ingest("far.json", {76: counts[0]}).assert_refused("no circuit 76")
    ingest("plan.json", {"plan": PLAN.hash, "counts": counts}).assert_refused("another plan")
    shifted = {number: counts[(number + 1) % 76] for number in counts}
    assert "kept their numbers" in ingest("shifted.json", shifted).json["warnings"][0]
    cli("simulate", "run").assert_refused("circuits of their own")


def test_a_planned_preparation_is_mitigated_from_counts_of_another_simulator(cli):
    ham = fs.hubbard(2)
    gates = [("x", 0), ("x", 2), ("xx+yy", 0, 1, 1.5, 1.57), ("xx+yy", 2, 3, 1.5, 1.57)]
    gates += [
        ("cp", 0, 2, 0.5),
        ("cp", 1, 3, 0.5),
        ("xx+yy", 0, 1, 0.4, 0),
        ("xx+yy", 2, 3, 0.4, 0),
    ]
    circuit = fs.Circuit.from_gates(gates, n_qubits=4)
    vector = circuit.apply(np.eye(16)[0])
    fs.write_fcidump(ham, "h.fcidump")
    Path("p.qasm").write_text(circuit.to_qasm())
    size = ["--shots", 400_000, "--seed", 1]
    assert cli("plan", "h.fcidump", "--preparation", "p.qasm", *size, "--out", "run").code == 0
    cli("estimate", "run").assert_refused("Run the missing circuits")
    cli("circuits", "run", "--out", "c", "--qasm", 2)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cz")
    noise.add_all_qubit_readout_error([[0.99, 0.01], [0.03, 0.97]])
    machine, index = AerSimulator(noise_model=noise, method="density_matrix"), index_of("c")
    (shots,) = {entry["shots"] for entry in index}
    loaded = [qasm2.load(Path("c", entry["file"])) for entry in index]
    counts = machine.run(loaded, shots=shots, seed_simulator=1).result().get_counts()
    Path("counts.txt").write_text(str(counts))
    taken = cli("ingest", "run", "counts.txt", "--bit-order", "qiskit", "--json").json
    assert (taken["missing_shots"], taken["warnings"]) == (0, [])
    answer, exact = (
        cli("estimate", "run", "--json").json,
        vector.conj() @ dense.matrix(ham) @ vector,
    )
    energy, raw = answer["energy"], answer["raw_energy"]
    assert abs(energy["value"] - exact) < 4 * energy["error"] < abs(raw["value"] - exact)


def test_info_adds_up_the_arms(cli, ingest, rng):
    counts = run_elsewhere("c", rng)
    ingest("a.json", {number: counts[number] for number in range(38)})
    record = cli("info", "run", "--json").json
    assert (record["shots"], record["missing_shots"]) == (7600, 7600)
    assert [arm["missing_shots"] == 0 for arm in record["arms"]] == [
        arm.round == 0 for arm in Store("run").arms
    ]
    assert record["missing_settings"] == list(range(record["settings"] // 2, record["settings"]))
    assert f"in {len(record['arms'])} arms" in cli("info", "run").out
    cli("estimate", "run", "--electrons", 1).assert_refused("need --hamiltonian")
