"""Experiments of several arms, in memory and in a folder."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._experiment._store import Store
from fermiscope.plans._core._arm import MAIN, Arm
from fermiscope.plans._core._batch import Batch
from fermiscope.plans._core._shots import warnings_of

PLANS = [fs.plans.matchgate(3, shots=40, settings=4, seed=seed) for seed in (1, 2)]
CIRCUITS = [fs.Circuit.from_gates([("ry", 0, t), ("cz", 0, 1)], n_qubits=3) for t in (0.3, 0.4)]
ENDING = np.linalg.qr(np.arange(9).reshape(3, 3) ** 2 + 1j * np.eye(3))[0]


def arms(count):
    return [
        Arm(f"arm {k}", PLANS[k % 2], CIRCUITS[k // 2 % 2], ending=ENDING, round=k, notes={"k": k})
        for k in range(count)
    ]


def batch(source="job 1", value=0, **notes):
    bits = np.full((5, 1), value, np.uint8)
    return Batch(source, [1], [5], bits, {name: np.array(note) for name, note in notes.items()})


@pytest.fixture
def store(tmp_path):
    return Store.create(tmp_path / "run", arms(4), recipe={"combine": "twin"})


def test_arms_come_back_whole_and_share_their_files(store):
    before = fs.Experiment(store.path)
    store.add_arms(arms(40))
    opened = Store(store.path)
    assert opened.recipe == {"combine": "twin"} and len(before.arms) == 40
    for kept, given in zip(opened.arms, arms(40), strict=True):
        assert kept.hash == given.hash and kept.preparation == given.preparation
        assert np.array_equal(kept.ending, ENDING) and kept.notes == given.notes
    assert len({arm.hash for arm in opened.arms}) == 40
    assert len(list(store.path.rglob("*.npz"))) == len(PLANS) + len(CIRCUITS) + 1


def test_one_job_fills_several_arms_and_each_is_read_alone(store):
    for value, arm in enumerate(store.arms):
        assert store.put(arm, batch(value=value)) and not store.put(arm.name, batch())
    experiment = pickle.loads(pickle.dumps(fs.Experiment(store.path)))
    for value, name in enumerate(Store(store.path).read_all()):
        data = experiment.read(arm=name)
        assert data.arm.name == name and (data.to_bits()[1] @ [1, 2, 4]).tolist() == [value] * 5
    with pytest.raises(fs.FermiscopeError, match=r"has 4 arms.*'arm 3'"):
        experiment.read()
    with pytest.raises(fs.FermiscopeError, match="no arm 'twin'"):
        experiment.read(arm="twin")


def test_shots_add_only_within_their_arm(store):
    store.put("arm 0", batch("job 1")), store.put("arm 2", batch("job 2"))
    experiment = fs.Experiment(store.path)
    first, other = experiment.read(arm="arm 0"), experiment.read(arm="arm 2")
    loose = fs.Shots.from_bits(PLANS[0], [0], [[1, 0, 1]])
    assert (loose + first).arm is first.arm
    for refused in (lambda: loose + first + other, lambda: experiment.add(other, arm="arm 0")):
        with pytest.raises(fs.FermiscopeError, match="belong to the arm 'arm 2'"):
            refused()
    with pytest.raises(fs.FermiscopeError, match="Give arm="):
        experiment.add(loose)
    experiment.add(loose, arm="arm 2")
    assert [data.shots for data in store.read_all().values()] == [5, 0, 6, 0]


def test_a_batch_that_is_moved_to_another_arm_is_refused(store):
    store.put("arm 0", batch())
    store.batch_path("arm 0", "job 1").rename(store.batch_path("arm 2", "job 1"))
    with pytest.raises(fs.FermiscopeError, match="another arm"):
        store.read("arm 2")


@pytest.mark.parametrize(
    "change", [{"preparation": CIRCUITS[1]}, {"scale": 3}, {"ending": ENDING.conj()}]
)
def test_an_arm_is_never_redefined(store, change):
    with pytest.raises(fs.FermiscopeError, match="'arm 0' was started with another"):
        store.add_arms([*arms(6)[4:], replace(store.arms[0], **change)])
    assert len(Store(store.path).arms) == 4


def test_a_plain_folder_learns_its_preparation_once(tmp_path):
    experiment = fs.Experiment.create(tmp_path, PLANS[0])
    experiment.add(fs.Shots(PLANS[0], [batch()]))
    Store(tmp_path).add_arms([Arm(MAIN, PLANS[0], CIRCUITS[0])])
    assert experiment.arms[0].preparation == CIRCUITS[0] and experiment.read().shots == 5
    with pytest.raises(fs.FermiscopeError, match="another preparation"):
        Store(tmp_path).add_arms([Arm(MAIN, PLANS[0], CIRCUITS[1])])


def test_two_states_or_preparations_are_not_averaged(tmp_path):
    vectors = np.eye(8)[[1, 2]]
    one, again, two = (
        fs.simulate(PLANS[0], fs.StateVector(vector), seed=seed)
        for seed, vector in enumerate([vectors[0], 1j * vectors[0], vectors[1]])
    )
    assert (one + again).shots == 80
    ran = [fs.Shots(PLANS[0], [batch(f"job {name}", preparation=name)]) for name in "ab"]
    for name, (first, second) in {"state": (one, two), "preparation": ran}.items():
        experiment = fs.Experiment.create(tmp_path / name, PLANS[0])
        experiment.add(first)
        for join in (first.__add__, experiment.read().__add__, experiment.add):
            with pytest.raises(fs.FermiscopeError, match=f"another {name}"):
                join(second)
    gaussian = fs.simulate(PLANS[0], fs.GaussianState.from_occupations([0, 0, 1]), seed=9)
    with pytest.warns(fs.FermiscopeWarning, match="Gaussian state"):
        one + gaussian


def test_calibration_is_an_arm_under_the_released_numbering():
    plan = fs.plans.matchgate(3, shots=40, settings=4, calibration_shots=30, seed=1)
    (state, first), (calibration, last) = Arm(MAIN, plan, CIRCUITS[0]).parts()
    assert [*first, *last] == list(range(plan.n_settings))
    assert (calibration.role, len(calibration.preparation)) == ("calibration", 0)
    assert [*state.plan.circuits(), *calibration.plan.circuits()] == list(plan.circuits())


def test_warnings_stay_with_their_arm_or_batch(store):
    store.keep_warning("all"), store.keep_warning("all"), store.keep_warning("one", "arm 1")
    store.put("arm 2", batch(warnings=["this job"]))
    found = [sorted(warnings_of(data)) for data in Store(store.path).read_all().values()]
    assert found == [["all"], ["all", "one"], ["all", "this job"], ["all"]]


def test_a_changed_arm_or_preparation_is_named(store):
    path = next(store.path.glob("preparations/*.npz"))
    arrays, content = dict(np.load(path)), path.read_bytes()
    np.savez(path, **{name: array * 0 for name, array in arrays.items()})
    with pytest.raises(fs.FermiscopeError, match=f"{path.name}: does not match its checksum"):
        Store(store.path)
    path.write_bytes(content)
    manifest = json.loads((store.path / "manifest.json").read_text())
    manifest["arms"][1]["scale"] = 3.0
    (store.path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(fs.FermiscopeError, match=r"manifest\.json: does not match its checksum"):
        Store(store.path)


def test_summaries_give_the_facts_and_keep_text_as_text(store):
    store.add_arms([Arm("<b>$x$ & y", PLANS[0])])
    store.put("arm 1", batch())
    store.keep_warning("<script>\x1b[2J")
    experiment = fs.Experiment(store.path)
    text, page = str(experiment), experiment._repr_html_()
    assert "5; 195 are missing" in text and "5 of 40" in text and "\x1b" not in text
    assert "&lt;b&gt;$x$ &amp; y" in page and "<b>" not in page and "<script>" not in page
    assert "4, of 10 shots each" in str(PLANS[0]) and "matchgate" in PLANS[0]._repr_html_()
