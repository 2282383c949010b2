"""Folders of each format version and kind of setting. Every later release must open them."""

import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._experiment._numbering import Numbering
from fermiscope._experiment._store import Store
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._shots import warnings_of

import reference as dense

KEPT = Path(__file__).with_name("folders")
FOLDERS = sorted(folder for folder in KEPT.iterdir() if folder.name != "2-arms")
SECTOR = dense.in_sector(4, fs.Sector(up=1, down=1))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_kept_folder_still_means_the_same(folder):
    """Each holds noiseless shots of the ground state of its Hamiltonian."""
    experiment = fs.Experiment(folder)
    plan, data = experiment.plan, experiment.read()
    assert folder.name.endswith(plan.settings.kind) and not data.missing.any()
    ground = np.linalg.eigh(dense.matrix(experiment.hamiltonian)[np.ix_(*[SECTOR] * 2)])[1][:, 0]
    vector = np.zeros(16, complex)
    vector[SECTOR] = ground
    starts = [vector if s < len(plan.settings) else np.ones(1) for s in range(plan.n_settings)]
    chances = [
        np.abs(circuit.apply(dense.with_ancillas(start, plan.n_qubits))) ** 2
        for circuit, start in zip(plan.circuits(), starts, strict=True)
    ]
    counts = dense.histograms(data)
    assert not counts[np.array(chances) < 1e-9].any()
    if plan.score is not None:
        energy = fs.estimate(data).expectation(experiment.hamiltonian)
        dense.assert_within_errors(energy, 2 - np.sqrt(8))


@pytest.mark.parametrize("name", ["1-simulated-rotation", "2-rotation"])
def test_a_kept_folder_resumes_and_takes_more_shots(name, tmp_path):
    folder = KEPT / name
    experiment = fs.Experiment(shutil.copytree(folder, tmp_path / "copy"))
    manifest, planned = (folder / "manifest.json").read_bytes(), experiment.plan.shots
    counts = dense.histograms(experiment.read())
    min(experiment.path.glob("shots/*.npz")).unlink()
    experiment.simulate()
    assert np.array_equal(dense.histograms(experiment.read()), counts)
    experiment.simulate(seed=77)
    assert experiment.read().shots == 2 * planned
    with pytest.raises(fs.FermiscopeError, match="another state"):
        experiment.simulate(fs.GaussianState.from_occupations([1, 0, 1, 0]), seed=78)
    assert (experiment.path / "manifest.json").read_bytes() == manifest


def test_a_plan_that_differs_only_by_rounding_resumes_a_folder(tmp_path):
    from qiskit.primitives import StatevectorSampler

    plan = fs.plans.basis_rotation(fs.hubbard(2), shots=400, seed=1)
    remade, other = (
        replace(plan, score=replace(plan.score, constant=plan.score.constant + shift))
        for shift in (1e-14, 1e-6)
    )
    preparation = fs.Circuit.from_gates([("x", 0), ("x", 2)], n_qubits=4)
    experiment = fs.Experiment.create(tmp_path / "e", plan)
    with pytest.raises(fs.FermiscopeError, match="another plan"):
        fs.run(other, preparation, StatevectorSampler(), folder=experiment.path)
    for _ in range(2):
        data = fs.run(remade, preparation, StatevectorSampler(), folder=experiment.path)
        assert data.shots == 400
    assert remade.hash != plan.hash == fs.Experiment(experiment.path).read().plan.hash


def test_format_1_takes_counts_and_warnings_but_no_arms(tmp_path, cli):
    shutil.copytree(KEPT / "1-pauli", "old", ignore=shutil.ignore_patterns("shots"))
    Path("a.json").write_text('{"0": {"0101": 1}}')
    assert cli("ingest", "old", "a.json", "--bit-order", "left", "--json").json["shots"] == 1
    cli("ingest", "old", "a.json", "--bit-order", "left").assert_refused("here already")
    store = Store("old")
    store.keep_warning("Look at this.")
    assert warnings_of(store.read()) == ["Look at this."]
    with pytest.raises(fs.FermiscopeError, match="format 1"):
        store.add_arms([Arm("twin", store.plan)])


def test_a_kept_folder_of_arms_still_means_the_same():
    """Each arm holds noiseless shots of its preparation."""
    store = Store(KEPT / "2-arms")
    found = store.read_all()
    assert list(found) == ["circuit", "folded", "calibration", "later"]
    assert [len(warnings_of(data)) for data in found.values()] == [0, 1, 0, 0]
    for data in found.values():
        arm, counts = data.arm, dense.histograms(data)
        vector = arm.preparation.apply(np.eye(16)[0])
        if arm.ending is not None:
            vector = fs.circuits.compile_orbital_rotations(arm.ending[None])[0].apply(vector)
        chances = np.array([np.abs(circuit.apply(vector)) ** 2 for circuit in arm.plan.circuits()])
        expected = chances * arm.plan.shots_per_setting[:, None]
        assert (np.abs(counts - expected) <= 4.5 * np.sqrt(expected) + 1e-6).all()
    # Counts may come back long after their circuits were written, so the numbers never change.
    numbering = Numbering(store)
    assert "".join(map(str, numbering.arms)) == "01010120101010101012010101333333"
    assert np.array_equal(numbering.stored_shots(), numbering.shots_per_setting)


def test_numpy_and_json_alone_read_and_verify_format_2():
    def checksum(record, arrays):
        digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode())
        for name, array in sorted(arrays.items()):
            digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
        return digest.hexdigest()

    folder = KEPT / "2-arms"
    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest.pop("checksum") == checksum(manifest, {})
    assert manifest["hamiltonian"] == checksum({}, np.load(folder / "hamiltonian.npz"))
    for number, arm in enumerate(manifest["arms"]):
        gates = np.load(folder / f"preparations/{arm['preparation'][:32]}.npz")
        assert checksum({}, gates) == arm["preparation"]
        (path,) = folder.glob(f"shots/arm{number}-*" if number else f"shots/{'?' * 32}.npz")
        batch = dict(np.load(path))
        assert batch["plan"] == arm["plan"]
        assert batch["bits_checksum"] == checksum({}, {"bits": batch.pop("bits")})
        assert batch.pop("checksum") == checksum({}, batch)
