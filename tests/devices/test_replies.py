"""Whatever form a reply has, its shots are kept, or else the reply is."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._devices import _queue
from fermiscope._experiment._store import Store
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._readout import readout_calibration

from machines import Laboratory

PLAN = fs.Plan("own", 3, PauliBases(np.full((2, 3), 2)), np.array([60, 60]))
STATE = fs.Circuit.from_gates([("x", 0)], n_qubits=3)


class Odd(Laboratory):
    def __init__(self, change):
        super().__init__()
        self.change = change

    def fetch(self, job):
        return [self.change(bits) for bits in super().fetch(job)]


def words(bits):
    return ["".join(map(str, row)) for row in bits]


FORMS = {
    "strings": words,
    "counts": lambda bits: Counter(words(bits)),
    "tuples": lambda bits: Counter(map(tuple, bits.tolist())),
    "hex": lambda bits: {"0x1": len(bits)},
    "more": lambda bits: np.tile(bits, (2, 1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_outcomes_is_read(tmp_path, form):
    data = fs.run(PLAN, STATE, Odd(FORMS[form]), folder=tmp_path)
    assert data.shots == 120 * (1 + (form == "more")) and (data.to_bits()[1] == [1, 0, 0]).all()


def test_fewer_shots_are_kept_and_made_up(tmp_path):
    with pytest.warns(fs.FermiscopeWarning, match="20 shots too few"):
        assert fs.run(PLAN, STATE, Odd(lambda bits: bits[:50]), folder=tmp_path).shots == 100
    machine = Laboratory()
    assert fs.run(PLAN, STATE, machine, folder=tmp_path).shots == 120 and machine.billed == 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda bits: {"1000": 60}, "does not have 3 bits"),
        (lambda bits: {"100": 0.5}, "whole numbers"),
        (lambda bits: 0 * bits, "filled in"),
    ],
)
def test_a_reply_that_cannot_be_read_is_kept_and_named(tmp_path, change, message):
    machine = Odd(change)
    for _ in range(2):
        with pytest.raises(fs.FermiscopeError, match=message) as caught:
            fs.run(PLAN, STATE, machine, folder=tmp_path)
    (kept,) = tmp_path.glob("jobs/*.reply")
    assert str(kept) in str(caught.value) and len(json.loads(kept.read_text())) == 2
    assert len(machine.jobs) == 1


def test_a_kill_between_the_batches_of_a_job_loses_and_doubles_nothing(tmp_path, monkeypatch):
    machine, put = Laboratory(), Store.put

    def put_once(store, arm, batch):
        put(store, arm, batch)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "put", put_once)
        fs.run(PLAN, [STATE, STATE], machine, folder=tmp_path)
    machine.jobs[0] = None  # The provider has forgotten it.
    assert [data.shots for data in fs.run(PLAN, [STATE, STATE], machine, folder=tmp_path)] == [
        120
    ] * 2
    assert len(machine.jobs) == 1


@pytest.mark.parametrize("error", [KeyboardInterrupt, ConnectionError])
def test_without_a_folder_an_error_has_the_ids_and_the_shots(monkeypatch, error):
    class Fading(Laboratory):
        def status(self, job):
            if job == "1":
                raise error
            return "done"

    monkeypatch.setattr(_queue, "PATIENCE", 0.1)
    with pytest.raises((KeyboardInterrupt, fs.FermiscopeError)) as caught:
        fs.run(PLAN, STATE, Fading(), job_circuits=1)
    assert caught.value.job_ids == ["1"] and caught.value.shots.shots == 60


def test_a_job_that_the_first_release_recorded_is_fetched(tmp_path):
    from fermiscope._experiment._jobs import Job, job_path

    machine = Laboratory()
    fs.run(PLAN, STATE, machine)
    fs.Experiment.create(tmp_path, PLAN)
    path = job_path(tmp_path, Job("job old", (), None))
    path.parent.mkdir()
    record = {"source": "job old", "settings": [0, 1], "shots": 60, "provider_id": "0"}
    path.write_text(json.dumps(record | {"notes": {"short": False}}))
    assert fs.run(PLAN, STATE, machine, folder=tmp_path).shots == machine.billed == 120


def test_a_calibration_with_no_misread_is_not_taken_for_filled_in():
    calibration = readout_calibration(3, 3, 400)
    plan = replace(PLAN, sector=fs.Sector(particles=1), calibration=calibration)
    assert fs.run(plan, STATE, Laboratory(), job_circuits=1).shots == plan.shots


def test_a_job_that_never_gives_shots_can_be_given_up(tmp_path):
    class Plain(Laboratory):
        status = fs.Machine.status

    machine = Plain(failing={1})
    for _ in range(2):
        with pytest.warns(fs.FermiscopeWarning, match=r"never give shots \(1\), first delete"):
            fs.run(PLAN, STATE, machine, folder=tmp_path, job_circuits=1)
    (record,) = (tmp_path / "jobs").glob("*.json")
    record.unlink()
    assert fs.run(PLAN, STATE, machine, folder=tmp_path).shots == machine.billed == PLAN.shots


def test_a_plan_that_was_made_again_may_differ_by_rounding(tmp_path):
    plan, machine = fs.plans.basis_rotation(fs.hubbard(2), shots=400), Laboratory()
    state = fs.Circuit.from_gates([("x", 0), ("x", 2)], n_qubits=4)
    billed = fs.run(plan, state, machine, folder=tmp_path).shots

    def shifted(shift):
        score = replace(plan.score, constant=plan.score.constant + shift)
        return replace(plan, score=score, details={"variance": plan.details["variance"] + shift})

    assert shifted(1e-14).hash != plan.hash
    assert fs.run(shifted(1e-14), state, machine, folder=tmp_path).plan.hash == plan.hash
    assert machine.billed == billed
    with pytest.raises(fs.FermiscopeError, match="another plan"):
        fs.run(shifted(1e-6), state, machine, folder=tmp_path)
