"""`circuits` and `ingest`, with the circuits run outside the product."""

import errno
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Statevector

import fermiscope as fs
from fermiscope._experiment._store import Store

import reference as dense


def run_elsewhere(folder, vector, rng, load):
    """Counts in Qiskit's order, from nothing but index.json and its files."""
    counts = {}
    for entry in json.loads(Path(folder, "index.json").read_text()):
        circuit = load(Path(folder, entry["file"]))
        n = circuit.num_qubits
        measures = [step for step in circuit.data if step.name == "measure"]
        pairs = [[circuit.find_bit(b).index for b in (*s.qubits, *s.clbits)] for s in measures]
        assert pairs == [[j, j] for j in range(n)]
        start = dense.with_ancillas(vector, n)
        state = Statevector(start).evolve(circuit.remove_final_measurements(inplace=False))
        state.seed(rng)
        drawn = state.sample_counts(entry["shots"])
        counts[str(entry["setting"])] = {str(bits): int(count) for bits, count in drawn.items()}
    return counts


def save(name, counts):
    Path(name).write_text(json.dumps(counts))
    return name


@pytest.mark.parametrize(
    ("modes", "sector", "n_settings", "version", "gates"),
    [
        (6, fs.Sector(up=2, down=1), 300, 2, "cz"),
        (4, fs.Sector(up=2, down=1), 250, 2, "cz"),  # Half filling brings an ancilla.
        (2, fs.Sector(particles=2), 24, 3, "sqrt-iswap"),
    ],
)
def test_files_run_elsewhere_give_the_2_rdm(cli, rng, modes, sector, n_settings, version, gates):
    vector, shots = dense.random_state(rng, modes, sector), 200 * n_settings
    plan = fs.plans.matchgate(modes, sector=sector, shots=shots, settings=n_settings, seed=1)
    assert plan.n_ancillas == (modes == 4)
    fs.Experiment.create("run", plan)
    written = cli("circuits", "run", "--out", "c", "--qasm", version, "--gates", gates, "--json")
    assert written.json["settings"] == n_settings
    counts = run_elsewhere("c", vector, rng, qasm3.load if version == 3 else qasm2.load)
    late = {key: counts.pop(key) for key in ("7", "3", "4")}

    assert cli("ingest", "run", save("first.json", counts), "--bit-order", "qiskit").code == 0
    assert cli("info", "run", "--json").json["missing_settings"] == [3, 4, 7]
    assert cli("estimate", "run", "--rdm", "early.npz", "--json").json["missing_shots"] == 600
    if modes == 2:
        cli("estimate", "run", "--report", "early.html")
        assert "600 of the planned shots are missing" in Path("early.html").read_text("utf-8")
    assert cli("circuits", "run", "--out", "rest", "--missing", "--json").json["shots"] == 600
    ingested = cli("ingest", "run", save("late.json", late), "--bit-order", "qiskit", "--json").json
    assert (ingested["shots"], ingested["warnings"]) == (200 * n_settings, [])
    assert cli("estimate", "run", "--rdm", "rdm.npz", "--json").json["warnings"] == []
    saved = np.load("rdm.npz")
    dense.assert_within_errors(
        fs.Estimate(saved["rdm2"], saved["rdm2_stderr"]), dense.rdm(vector, 2)
    )


def test_calibration_circuits_are_marked_and_remove_noise_with_no_sector(cli, rng):
    size = ["--shots", 60_000, "--settings", 150, "--calibration-shots", 60_000, "--seed", 1]
    cli("plan", "--modes", 3, *size, "--out", "run")
    written = cli("circuits", "run", "--out", "c", "--qasm", 2, "--json")
    assert written.json["calibration_settings"] == 150 and "without the preparation" in written.err
    index = json.loads(Path("c/index.json").read_text())
    assert [entry["prepare"] for entry in index] == [True] * 150 + [False] * 150
    cli("circuits", "run", "--out", "three")
    assert qasm3.load(Path("three", index[-1]["file"])).count_ops()["reset"] == 3
    vector = dense.random_state(rng, 3)
    counts = run_elsewhere("c", vector, rng, qasm2.load)
    for setting, drawn in counts.items():
        ideal = np.array([drawn.get(f"{outcome:03b}", 0) for outcome in range(8)])
        misread = [dense.after_misreads(row, 0.02, 0.1) for row in np.eye(8)]
        noisy = rng.multinomial(ideal, misread).sum(axis=0)
        counts[setting] = {f"{outcome:03b}": int(count) for outcome, count in enumerate(noisy)}
    cli("ingest", "run", save("counts.json", counts), "--bit-order", "qiskit")
    result = fs.estimate(fs.Experiment("run").read())
    assert result.mitigation == "calibration"
    dense.assert_within_errors(result.rdm(2), dense.rdm(vector, 2))
    dense.assert_within_errors(result.damping()["2-body"], 0.88**2)


@pytest.fixture
def started(cli):
    cli("plan", "--modes", 2, "--shots", 40, "--settings", 4, "--seed", 1, "--out", "run")
    assert (
        cli("ingest", "run", save("old.json", {"0": {"01": 10}}), "--bit-order", "left").code == 0
    )
    save("good.json", {"1": {"11": 10}})
    return lambda: sorted(Path("run").rglob("*"))


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ({"2": {"011": 10}}, "has 3 bits"),
        ({"4": {"01": 10}}, "no setting"),
        ({"plan": "0123456789abcdef", "counts": {"2": {"01": 10}}}, "another plan"),
        ({"2": {"01": -1}}, "not a count"),
        ({"2": {"01": 0.25, "10": 0.75}}, "Probabilities"),
        ({"0": {"01": 10}}, "here already"),
        ({"1": {"11": 10}}, "same as in good.json"),
    ],
)
def test_one_bad_file_stops_all_with_nothing_written(cli, started, counts, words):
    before = started()
    refused = cli("ingest", "run", "good.json", save("bad.json", counts), "--bit-order", "left")
    refused.assert_refused("bad.json", words)
    assert started() == before


def test_other_refusals_write_nothing(cli, started):
    before, order = started(), ["--bit-order", "left"]
    cli("ingest", "run", "good.json").assert_refused("--bit-order")
    for device, words in (({"readout": [0.1] * 3}, "needs 2"), ({"T1": 1}, "no keys but")):
        refused = cli("ingest", "run", "good.json", *order, "--device", save("d.json", device))
        refused.assert_refused("d.json", words)
    cli("circuits", "run", "--out", "run").assert_refused("exists already")
    cli("circuits", "run", "--out", "c", "--gates", "cx").assert_refused("sqrt-iswap")
    assert started() == before and not Path("c").exists()
    skipped = cli("ingest", "run", "old.json", "good.json", *order, "--skip-present", "--json")
    assert skipped.json["added_shots"] == 10


def test_a_calibration_is_stored_with_the_shots(cli, started):
    device = save("device.json", {"readout": [0.01, 0.02], "pair": 0.005})
    cli("ingest", "run", "good.json", "--bit-order", "left", "--device", device)
    stored = [np.load(path).get("notes.device.readout") for path in Path("run/shots").iterdir()]
    assert [errors.tolist() for errors in stored if errors is not None] == [[0.01, 0.02]]


def test_the_wrong_bit_order_is_named_at_once(cli, rng):
    sector = fs.Sector(particles=1)
    plan = fs.plans.matchgate(4, sector=sector, shots=20_000, settings=1000, seed=1)
    table = dense.histograms(fs.simulate(plan, fs.StateVector(dense.random_state(rng, 4, sector))))
    counts = {s: {f"{b:04b}": int(n) for b, n in enumerate(row)} for s, row in enumerate(table)}
    fs.Experiment.create("run", plan)
    ingested = cli("ingest", "run", save("counts.json", counts), "--bit-order", "left", "--json")
    assert "bit order" in ingested.json["warnings"][0]
    assert "bit order" in cli("estimate", "run", "--mitigation", "none").err
    Path(ingested.json["warnings"][0].rpartition("delete ")[2]).unlink()
    assert (
        cli("ingest", "run", "counts.json", "--bit-order", "qiskit", "--json").json["warnings"]
        == []
    )


@pytest.mark.parametrize("trouble", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_keeps_what_was_done(cli, started, monkeypatch, trouble):
    files = ["good.json", save("more.json", {"2": {"00": 10}}), "--bit-order", "left"]

    def fsync(descriptor):
        if len(list(Path("run/shots").glob("*.npz"))) == 2 and list(Path("run").rglob("*.tmp")):
            raise trouble

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        stopped = cli("ingest", "run", *files)
    if isinstance(trouble, OSError):
        stopped.assert_refused("Free some space")
    assert stopped.code and not list(Path("run").rglob("*.tmp"))
    assert fs.Experiment("run").read().shots == 20
    assert cli("ingest", "run", *files, "--json").json["shots"] == 30
    cli("ingest", "run", *files).assert_refused("here already")


@pytest.mark.parametrize("method", ["qubitwise", "cover"])
def test_the_energy_of_ingested_counts_converges_within_its_band(tmp_path, method):
    """Counts are sorted by outcome, so their first shots are no fair sample."""
    ham = fs.hubbard(2)
    plan = fs.make_plan(ham, method=method, shots=20_000, seed=1)
    table = dense.histograms(fs.simulate(plan, fs.ground_state(ham), seed=1))
    counts = {s: {f"{b:04b}": int(n) for b, n in enumerate(row)} for s, row in enumerate(table)}
    data = fs.read_counts(save(tmp_path / "counts.json", counts), plan, bit_order="qiskit")
    curve = fs.estimate(data, mitigation="none").convergence(ham)
    assert len(curve) > 3
    for _, energy in curve:
        dense.assert_within_errors(energy, 2 - np.sqrt(8))


@pytest.mark.parametrize("method", ["basis-rotation", "commuting", "orbital"])
def test_a_wrong_bit_order_that_keeps_the_sector_is_noticed_and_can_be_undone(
    cli, molecule, method
):
    ham = fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 0.75", basis="6-31g"))
    plan = fs.make_plan(ham, method=method, shots=20_000, seed=1)
    data = fs.simulate(plan, fs.ground_state(ham), noise="bitflip:0.02", seed=1)
    rows = (f"{s},{''.join(map(str, bits))}" for s, bits in zip(*data.to_bits(), strict=True))
    Path("shots.csv").write_text("\n".join(["setting,bits", *rows]))
    fs.Experiment.create("run", plan, hamiltonian=ham)
    ingest = ["ingest", "run", "shots.csv", "--json", "--bit-order"]

    (warning,) = cli(*ingest, "qiskit").json["warnings"]
    (stored,) = Path("run/shots").iterdir()
    assert "opposite bit order" in warning and str(stored) in warning
    cli(*ingest, "left").assert_refused(f"first delete {stored}")
    stored.unlink()
    assert cli(*ingest, "left").json["warnings"] == []


@pytest.mark.parametrize("method", ["basis-rotation", "commuting", "tailored"])
def test_estimate_notices_reversed_bits_unless_their_order_is_known(molecule, method):
    ham = fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 0.75", basis="6-31g"))
    plan = fs.make_plan(ham, method=method, shots=20_000, seed=1)
    data = fs.simulate(plan, fs.ground_state(ham), noise="bitflip:0.02", seed=1)
    settings, bits = data.to_bits()
    with pytest.warns(fs.FermiscopeWarning, match="opposite bit order"):
        fs.estimate(fs.Shots.from_bits(plan, settings, bits[:, ::-1], source="job 1"))
    with warnings.catch_warnings(action="error"):
        fs.estimate(fs.Shots.from_bits(plan, settings, bits))
        highest = fs.GaussianState.from_occupations([0, 0, 0, 1] * 2)
        fs.estimate(fs.simulate(plan, highest, seed=1))


def test_reversed_bits_are_noticed_where_few_settings_have_most_shots(molecule):
    ham = fs.interop.from_pyscf(molecule("Li 0 0 0; H 0 0 1"))
    plan = fs.make_plan(ham, method="unitary-partition", shots=10**6, seed=1)
    data = fs.simulate(plan, fs.ground_state(ham), noise="bitflip:0.05", seed=1)
    settings, bits = data.to_bits()
    with pytest.warns(fs.FermiscopeWarning, match="opposite bit order"):
        fs.estimate(fs.Shots.from_bits(plan, settings, bits[:, ::-1]))


def test_single_shots_of_calibration_settings_are_read(tmp_path):
    plan = fs.plans.matchgate(2, shots=2, calibration_shots=2, seed=1)
    (tmp_path / "shots.csv").write_text("setting,bits\n0,01\n1,11\n2,00\n3,10\n")
    data = fs.read_counts(tmp_path / "shots.csv", plan, bit_order="left")
    assert plan.n_calibration_settings == 2
    assert data.shots_per_setting.tolist() == plan.shots_per_setting.tolist() == [1, 1, 1, 1]


def test_electrons_given_after_planning_remove_the_noise(cli):
    hamiltonian = fs.hubbard(3)
    fs.write_fcidump(hamiltonian, "h.fcidump")
    plan = fs.plans.matchgate(6, shots=50_000, seed=1)
    experiment = fs.Experiment.create("run", plan, hamiltonian=hamiltonian)
    experiment.simulate(fs.ground_state(hamiltonian), noise="bitflip:0.05")
    Store("run").keep_warning("A kept warning.")
    exact, electrons = fs.ground_energy(hamiltonian), ["--electrons", "2,1", "--json"]
    other = ["--hamiltonian", "h.fcidump"]
    for options in ([], [*other, "--mitigation", "symmetry"]):
        record = cli("estimate", "run", *options, *electrons).json
        energy, raw = record["energy"], record["raw_energy"]
        assert abs(energy["value"] - exact) < 4 * energy["stderr"] < abs(raw["value"] - exact)
        assert record["warnings"] == ["A kept warning."]
    assert cli("estimate", "run", *other, *electrons).json["mitigation"] == "none"
