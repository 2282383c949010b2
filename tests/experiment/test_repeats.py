"""No shot is counted twice, and none is turned away for looking like another."""

import json
from pathlib import Path

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._simulate._marks import state_mark
from fermiscope.plans._core._batch import is_same_mark

import reference as dense


@pytest.fixture
def ingest(cli):
    cli("plan", "--modes", 4, "--shots", 40_000, "--settings", 400, "--seed", 1, "--out", "run")

    def run(files, *options):
        for name, counts in files.items():
            Path(name).write_text(json.dumps(counts))
        return cli("ingest", "run", *files, "--bit-order", "left", "--json", *options)

    return run


def job(rng, settings, shots=100):
    table = rng.multinomial(shots, np.full(16, 1 / 16), len(settings))
    return {
        setting: {f"{bits:04b}": int(n) for bits, n in enumerate(row) if n}
        for setting, row in zip(settings, table, strict=True)
    }


@pytest.mark.parametrize("shots", [3, 100])
def test_a_job_inside_a_later_file_is_not_counted_twice(ingest, rng, shots):
    first, second = job(rng, range(30), shots), job(rng, range(30, 50), shots)
    ingest({"a.json": first, "all.json": first | second}).assert_refused("all.json", "30 of its")
    assert ingest({"a.json": first}).json["shots"] == 30 * shots
    ingest({"all.json": first | second}).assert_refused("all.json", "--skip-present")
    experiment = fs.Experiment("run")
    with pytest.raises(fs.FermiscopeError, match="counted twice"):
        experiment.add(fs.read_counts("all.json", experiment.plan, bit_order="left"))
    for _ in range(2):
        assert ingest({"all.json": first | second}, "--skip-present").json["shots"] == 50 * shots
    ingest({"b.json": second}).assert_refused("b.json", "counted twice")


def test_settings_that_agree_by_chance_are_kept(ingest, rng):
    first, second = (job(rng, range(400), 1) for _ in "12")
    assert sum(first[setting] == second[setting] for setting in first) > 10
    assert ingest({"a.json": first, "b.json": second}).json["shots"] == 800


def test_two_jobs_with_equal_counts_are_told_from_one_file_given_twice(ingest):
    one = {7: {"0110": 1}}
    assert ingest({"a.json": one}).json["shots"] == 1
    ingest({"b.json": one}).assert_refused("--distinct")
    assert ingest({"b.json": one, "c.json": one}, "--distinct").json["shots"] == 3
    for name in ("a.json", "b.json"):
        for options in ([], ["--distinct"]):
            ingest({name: one}, *options).assert_refused(name, "here already")


def test_shots_beyond_the_plan_are_kept_with_a_warning(ingest, rng):
    assert ingest({"a.json": job(rng, [0], 60)}).json["warnings"] == []
    answer = ingest({"b.json": job(rng, [0])}).json
    assert answer["shots"] == 160 and "beyond the planned" in answer["warnings"][0]


def test_a_simulation_resumes_only_on_its_own_state(cli, rng):
    cli("plan", "--modes", 3, "--shots", 100, "--seed", 1, "--out", "run")
    vector = dense.random_state(rng, 3)
    for name, state in {"a": vector, "same": 1j * vector[:, None], "b": vector.conj()}.items():
        np.save(name, state)
    assert cli("simulate", "run", "--state", "a.npy", "--json").json["shots"] == 100
    for seed in (1, 2):
        cli("simulate", "run", "--state", "b.npy", "--seed", seed).assert_refused("another state")
    assert cli("simulate", "run", "--state", "same.npy", "--seed", 2, "--json").json["shots"] == 200


@pytest.mark.parametrize(
    "make",
    [
        fs.GaussianState.from_occupations,
        lambda bits: fs.StateVector(np.eye(8)[bits @ [1, 2, 4]]),
        lambda bits: fs.MatrixProductState([np.eye(2)[bit].reshape(1, 2, 1) for bit in bits]),
    ],
)
def test_basis_states_of_every_type_are_told_apart(make):
    marks = [state_mark(make(np.array(bits))) for bits in np.ndindex(2, 2, 2)]
    assert np.array_equal([[is_same_mark(a, b) for a in marks] for b in marks], np.eye(8))
