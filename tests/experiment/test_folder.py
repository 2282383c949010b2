import json
import shutil

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._simulate.samplers import _runs

import reference as dense

SECTOR = fs.Sector(up=1, down=1)


def small_plan(seed=1):
    return fs.plans.matchgate(4, sector=SECTOR, shots=5000, settings=400, seed=seed)


def sorted_shots(data):
    rows = np.column_stack(data.to_bits())
    return rows[np.lexsort(rows.T)]


@pytest.fixture
def experiment(tmp_path, monkeypatch):
    monkeypatch.setattr(_runs, "_SHOTS_A_CHUNK", 1000)
    made = fs.Experiment.create(tmp_path / "run", small_plan(), hamiltonian=fs.hubbard(2))
    made.simulate(noise="bitflip:0.02")
    return made


def first_batch(experiment):
    return sorted((experiment.path / "shots").iterdir())[0]


def test_a_folder_gives_the_shots_of_the_same_simulation_in_memory(experiment):
    opened = fs.Experiment(experiment.path)
    state = fs.ground_state(opened.hamiltonian)
    direct = fs.simulate(small_plan(), state, noise="bitflip:0.02", seed=1)
    assert opened.plan.hash == direct.plan.hash
    assert np.array_equal(sorted_shots(opened.read()), sorted_shots(direct))


@pytest.mark.parametrize("form", ["restricted", "unrestricted", "majorana", "pauli"])
def test_every_form_of_hamiltonian_is_kept(rng, tmp_path, form):
    layout = form if form.endswith("restricted") else "restricted"
    operator = dense.random_hamiltonian(rng, 2, layout=layout, sector=SECTOR)
    operator = operator if form == layout else getattr(operator, f"to_{form}")()
    fs.Experiment.create(tmp_path, small_plan(), hamiltonian=operator)
    kept = fs.Experiment(tmp_path).hamiltonian
    assert type(kept) is type(operator) and kept.sector == SECTOR
    assert np.array_equal(dense.matrix(kept), dense.matrix(operator))


def test_numpy_alone_reads_a_folder(experiment):
    manifest = json.loads((experiment.path / "manifest.json").read_text())
    assert np.load(experiment.path / "plan.npz")["settings.order"].shape == (400, 12)
    batches = [np.load(path) for path in (experiment.path / "shots").iterdir()]
    assert {str(batch["plan"]) for batch in batches} == {manifest["plan_hash"]}
    assert sum(len(batch["bits"]) for batch in batches) == 5000


def test_simulating_again_resumes_and_a_new_seed_adds(experiment):
    whole = sorted_shots(experiment.read())
    first_batch(experiment).unlink()
    assert experiment.read().missing.sum() == 1000
    experiment.simulate(noise="bitflip:0.02")
    assert np.array_equal(sorted_shots(experiment.read()), whole)
    experiment.simulate(noise="bitflip:0.02", seed=7)
    assert experiment.read().shots == 10_000


def test_what_does_not_belong_is_refused_with_nothing_written(experiment):
    state, plan = fs.ground_state(fs.hubbard(2)), experiment.plan
    refusals = {
        "counted twice": lambda: experiment.add(fs.simulate(plan, state, seed=1)),
        "another plan": lambda: experiment.add(fs.simulate(small_plan(2), state, seed=5)),
        "and measured": lambda: experiment.add(fs.Shots.from_bits(plan, [0], [[0] * 6])),
        "same noise": lambda: experiment.simulate(noise="bitflip:0.03", seed=5),
        "never overwritten": lambda: fs.Experiment.create(experiment.path, plan),
    }
    before = sorted(experiment.path.parent.rglob("*"))
    for message, action in refusals.items():
        with pytest.raises(fs.FermiscopeError, match=message):
            action()
    assert sorted(experiment.path.parent.rglob("*")) == before


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit"])
def test_a_damaged_batch_is_named_and_left_out_only_on_request(experiment, damage):
    path = first_batch(experiment)
    content = bytearray(path.read_bytes())
    content[content.index(b"bits.npy") + 500] ^= 1
    path.write_bytes({"empty": b"", "cut": content[:900], "one bit": content}[damage])
    with pytest.raises(fs.FermiscopeError, match=path.name):
        fs.estimate(experiment.read()).rdm(1)
    with pytest.warns(fs.FermiscopeWarning, match=path.name):
        assert experiment.read(skip_damaged=True).shots == 4000


def test_a_copied_batch_is_not_counted_twice(experiment):
    shutil.copy(first_batch(experiment), experiment.path / "shots" / "copy.npz")
    with pytest.raises(fs.FermiscopeError, match="counted twice"):
        experiment.read()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"up": 1', '"up": 2', "was changed"),
        ('"format": 2', '"format": 99', "Upgrade"),
        ('"format": 2', '"format": Infinity', "read"),
        ("{", "", "read"),
    ],
)
def test_a_changed_manifest_is_refused(experiment, old, new, message):
    path = experiment.path / "manifest.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.Experiment(experiment.path)
