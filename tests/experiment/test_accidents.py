"""Ordinary accidents with counts and folders are refused or named, and right counts pass."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._experiment import _index
from fermiscope._experiment._store import Store

import reference as dense

PLAN = fs.plans.matchgate(4, shots=4000, settings=40, seed=1)


def rows_of(data, *, single=False):
    n = data.plan.n_qubits
    rows = [
        (s, f"{bits:0{n}b}", int(count))
        for s, table in enumerate(dense.histograms(data))
        for bits, count in enumerate(table)
        if count
    ]
    return [(s, bits, 1) for s, bits, count in rows for _ in range(count)] if single else rows


def as_csv(rows):
    return "setting,bits,count\n" + "".join("{},{},{}\n".format(*row) for row in rows)


def as_lines(rows):
    names = "setting", "bits", "count"
    return "".join(json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in rows)


@pytest.fixture
def ingest(cli):
    def run(files, *options, plan=PLAN, folder="run"):
        if not Path(folder).exists():
            fs.Experiment.create(folder, plan, hamiltonian=fs.hubbard(plan.n_modes // 2))
        for name, content in files.items():
            Path(name).write_text(content)
        return cli("ingest", folder, *files, "--bit-order", "qiskit", "--json", *options)

    return run


@pytest.fixture
def job(rng):
    state = fs.StateVector(dense.random_state(rng, 4))
    return lambda seed, **how: rows_of(fs.simulate(PLAN, state, seed=seed), **how)


@pytest.mark.parametrize("method", ["tailored", "matchgate", "orbital"])
def test_counts_of_another_plan_are_noticed_by_every_estimate(cli, molecule, method):
    ham = fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 0.75", basis="6-31g"))
    size = {} if method == "tailored" else {"settings": 1000}
    ours, theirs = (
        fs.make_plan(ham, method=method, shots=10**5, seed=seed, **size) for seed in (1, 2)
    )
    if method == "matchgate":  # With no sector, nothing but the settings' agreement can tell.
        ours, theirs = (fs.plans.matchgate(8, shots=10**5, seed=s, **size) for s in (1, 2))
    # How many settings a search keeps depends on rounding, and a wrong number is caught elsewhere.
    ours, theirs = sorted((ours, theirs), key=lambda plan: plan.n_settings)
    for name, plan in {"right": ours, "wrong": theirs}.items():
        data = fs.simulate(plan, fs.ground_state(ham), noise="bitflip:0.02", seed=1)
        rows = [row for row in rows_of(data) if row[0] < ours.n_settings]
        Path(f"{name}.csv").write_text(as_csv(rows))
        fs.Experiment.create(name, ours, hamiltonian=ham)
        found = cli("ingest", name, f"{name}.csv", "--bit-order", "qiskit", "--json").json
        assert ("this very plan" in str(found["warnings"])) == (name == "wrong")
    kept = cli("estimate", "wrong", "--json").json["warnings"]
    assert any("wrong.csv" in text and "this very plan" in text for text in kept)


@pytest.mark.parametrize("noise", ["damping:0.3", "bitflip:0.2", None])
@pytest.mark.parametrize("method", [fs.plans.matchgate, fs.plans.haar])
@pytest.mark.parametrize("shots", [10, 3000])
def test_heavy_and_uneven_noise_is_not_taken_for_another_plan(ingest, rng, method, noise, shots):
    plan = method(4, shots=100 * shots, settings=100, seed=1)
    channel = noise or fs.noise.Readout([0.08, 0.005, 0.005, 0.2], [0.2, 0.01, 0.01, 0.01])
    data = fs.simulate(plan, fs.GaussianState.from_occupations([1, 0, 1, 0]), noise=channel, seed=1)
    found = ingest({"a.csv": as_csv(rows_of(data))}, plan=plan).json["warnings"]
    assert "this very plan" not in str(found)


@pytest.mark.parametrize("spell", [as_csv, as_lines])
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("settings", [1, 40])
def test_one_job_twice_in_a_file_is_refused(ingest, job, rng, spell, single, settings):
    a, b = ([row for row in job(seed, single=single) if row[0] < settings] for seed in (1, 2))
    a = [a[k] for k in rng.permutation(len(a))] if single else a
    twice = ingest({"twice": spell(a) + spell(a)})
    if settings == 1:  # So few counts might agree by chance.
        assert "listed twice" in twice.err
        return
    twice.assert_refused("listed twice")
    apart = ingest({"apart": spell(a) + spell(b) + spell(a)}, folder="three")
    assert "listed twice" in apart.err and apart.code == (0 if single else 2)
    summed = [(s, bits, 2 * count) for s, bits, count in a]
    assert "listed twice" in ingest({"sum": spell(summed)}, folder="new").json["warnings"][0]
    halves = [row for row in a if row[1] < "1"], [row for row in a if row[1] >= "1"]
    assert ingest({"parts": "".join(map(spell, halves))}).json["warnings"] == []


def test_far_more_shots_than_planned_bring_a_warning_that_stays(cli, ingest):
    plan = fs.plans.matchgate(2, shots=100, settings=1, seed=1)
    found = ingest({"a.csv": as_csv([(0, "01", 10**7)])}, plan=plan).json
    assert found["shots"] == 10**7 and "10,000,000 for 100" in found["warnings"][-1]
    assert "10,000,000 for 100" in str(fs.Experiment("run"))
    with pytest.warns(fs.FermiscopeWarning, match="10,000,000 for 100"):
        fs.read_counts("a.csv", plan, bit_order="left")
    Path(found["warnings"][-1].rpartition("delete ")[2]).unlink()
    assert ingest({"b.csv": as_csv([(0, "01", 128)])}).json["warnings"] == []
    assert "Warning" not in str(fs.Experiment("run"))


CHANGES = {
    "bits": lambda bits: bits * (np.arange(len(bits)) % 10 > 0)[:, None],
    "settings": lambda settings: settings[::-1],
    "notes.noise": lambda _: np.array("none"),
    "checksum": None,
}


@pytest.mark.parametrize("shots", [400, 400_000])
@pytest.mark.parametrize("name", CHANGES)
def test_a_batch_that_was_changed_and_saved_again_is_named(tmp_path, name, shots):
    plan = fs.plans.matchgate(4, shots=shots, settings=40, seed=1)
    experiment = fs.Experiment.create(tmp_path, plan)
    experiment.simulate(fs.GaussianState.from_occupations([1, 0, 1, 0]), noise="bitflip:0.1")
    path = next(tmp_path.glob("shots/*.npz"))
    arrays = dict(np.load(path))
    np.savez_compressed(path, **arrays)
    assert len(experiment.read().to_bits()[1]) == shots
    old = arrays.pop(name)
    np.savez(path, **arrays, **({name: CHANGES[name](old)} if CHANGES[name] else {}))
    with pytest.raises(fs.FermiscopeError, match=f"{path.name}.*damaged"):
        experiment.read().to_bits()


@pytest.mark.parametrize("change", ["edited", "deleted"])
def test_a_changed_hamiltonian_is_named(cli, ingest, job, change):
    ingest({"a.csv": as_csv(job(1))})
    path = Path("run/hamiltonian.npz")
    arrays = dict(np.load(path))
    name = next(name for name in ("one_body", "coefficients") if name in arrays)
    np.savez(path, **arrays | {name: 1.01 * arrays[name]})
    if change == "deleted":
        path.unlink()
    cli("estimate", "run").assert_refused("hamiltonian.npz", "Restore")


def test_a_stray_copy_of_a_batch_is_named(cli, ingest, job):
    ingest({"a.csv": as_csv(job(1))})
    (path,) = Path("run/shots").iterdir()
    shutil.copy(path, path.with_stem(f"{path.stem} (1)"))
    cli("info", "run").assert_refused(f"{path.stem} (1).npz: is a stray copy")
    assert cli("info", "run", "--skip-damaged", "--json").json["shots"] == 4000
    found = ingest({"b.csv": as_csv(job(2))}).json
    assert found["shots"] == 8000 and "stray copy" in found["warnings"][0]


def test_a_resumed_ingest_has_no_warning(ingest, job):
    files = {f"{k}.csv": as_csv(row for row in job(1) if row[0] % 4 == k) for k in range(4)}
    ingest(files)
    for path in sorted(Path("run/shots").iterdir())[:2]:
        path.unlink()
    found = ingest(files).json
    assert (found["shots"], found["added_shots"], found["warnings"]) == (4000, 2000, [])


def test_ingest_opens_few_batches_and_still_knows_them_all(ingest, job, monkeypatch):
    monkeypatch.setattr(_index, "_BATCHES_A_FILE", 4)
    monkeypatch.setattr(_index, "_FILES_MERGED", 4)
    rows = job(1)
    files = [{f"{s}.csv": as_csv(row for row in rows if row[0] == s)} for s in range(40)]
    ingest({name: text for file in files[:38] for name, text in file.items()})
    opened, real = [], Store.opened
    monkeypatch.setattr(Store, "opened", lambda *given: opened.append(1) or real(*given))
    monkeypatch.setattr("fermiscope._experiment._intake._FEW_BATCHES", 4)
    assert ingest(files[38]).json["shots"] == 3900 and len(opened) < 6
    ingest({"all.csv": as_csv(rows)}).assert_refused("39 of its settings")
    # It is only a cache: losing a batch, or part of the cache, changes no answer.
    min(Path("run/shots").iterdir()).unlink()
    max(Path("run/.index").iterdir()).write_bytes(b"damaged")
    found = ingest({"all.csv": as_csv(rows)}, "--skip-present").json
    assert (found["shots"], found["added_shots"]) == (4000, 200)
    assert not fs.Experiment("run").read().missing.any()


def test_many_small_jobs_of_one_setting_are_not_taken_for_copies(tmp_path, rng):
    plan = fs.plans.matchgate(4, shots=10, settings=2, seed=1)
    experiment, seen = fs.Experiment.create(tmp_path, plan), set()
    for _ in range(100):
        bits = rng.integers(2, size=(2, 4))
        if bits.tobytes() not in seen:
            seen.add(bits.tobytes())
            experiment.add(fs.Shots.from_bits(plan, [0, 1], bits))
    assert experiment.read().shots == 2 * len(seen)
