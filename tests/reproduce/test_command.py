import json
import sys
from pathlib import Path

import pytest

import fermiscope as fs
from fermiscope._cli import reproduce
from fermiscope._reproduce import EXPERIMENTS, _choice_of_r, _settings


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(_choice_of_r, "DEFAULT", {"modes": [4], "times": [1, 5], "draws": 3})
    monkeypatch.setattr(_choice_of_r, "FULL", {"modes": [4], "times": [1, 5, 9], "draws": 3})


def record(cli, *options):
    return cli("reproduce", "choice-of-r", "--json", *options).json["experiments"]["choice-of-r"]


def test_with_no_name_the_experiments_are_listed(cli):
    assert list(cli("reproduce", "--json").json["experiments"]) == list(EXPERIMENTS)
    assert all(name in cli("reproduce").out for name in EXPERIMENTS)
    assert not Path("reproduced").exists()


def test_an_interrupted_run_resumes_and_equals_a_whole_one(cli, monkeypatch):
    count, calls = fs.bounds.cover_settings, []

    def interrupted(*arguments, **options):
        calls.append(options)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return count(*arguments, **options)

    monkeypatch.setattr(fs.bounds, "cover_settings", interrupted)
    assert cli("reproduce", "choice-of-r").code != 0
    resumed = record(cli)
    assert (resumed["points"], resumed["reused"], len(calls)) == (6, 4, 7)
    whole = record(cli, "--out", "whole")
    assert whole["reused"] == 0
    assert Path(resumed["data"]).read_text() == Path(whole["data"]).read_text()
    assert Path(whole["figure"]).read_bytes().startswith(b"\x89PNG")


def test_damaged_points_are_measured_again_and_the_full_size_keeps_its_own_files(cli):
    first = record(cli)
    cut, changed, other, *_ = Path("reproduced/points").iterdir()
    cut.write_bytes(cut.read_bytes()[:20])
    changed.write_text(changed.read_text().replace('"cost": ', '"cost": 1'))
    other.write_text("[]")
    full = record(cli, "--full")
    assert (full["points"], full["reused"]) == (9, 3)
    small, large = (json.loads(Path(r["data"]).read_text())["rows"] for r in (first, full))
    assert len(small) == 6 and small == large[:6]


def test_all_goes_on_past_a_missing_extra(cli, monkeypatch):
    monkeypatch.setattr(
        reproduce, "EXPERIMENTS", {k: EXPERIMENTS[k] for k in ("xxz-circuit", "choice-of-r")}
    )
    monkeypatch.setitem(sys.modules, "cirq", None)
    cli("reproduce", "xxz-circuit").assert_refused("xxz-circuit", 'pip install ".[cirq]"')
    found = cli("reproduce", "all", "--json").json
    assert list(found["experiments"]) == ["choice-of-r"] and not found["failed"]
    assert 'pip install ".[cirq]"' in found["skipped"]["xxz-circuit"]


def test_all_ends_with_an_error_if_an_experiment_fails(cli, monkeypatch):
    monkeypatch.setattr(reproduce, "EXPERIMENTS", {"choice-of-r": EXPERIMENTS["choice-of-r"]})
    monkeypatch.setitem(_choice_of_r.DEFAULT, "times", [0])
    outcome = cli("reproduce", "all", "--json")
    assert outcome.code == 1 and "times" in json.loads(outcome.out)["failed"]["choice-of-r"]


def test_a_baseline_that_needs_openfermion_is_left_out_without_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "openfermion", None)
    with pytest.warns(fs.FermiscopeWarning, match="pip install openfermion"):
        methods = {point.keywords["method"] for point in _settings.points(**_settings.DEFAULT)}
    assert methods == set(_settings.METHODS) - {"clique-cover"}


def test_bad_input_is_refused_before_any_work(cli):
    cli("reproduce", "slatr").assert_refused("slatr", "slater")
    Path("file").write_text("mine")
    cli("reproduce", "choice-of-r", "--out", "file").assert_refused("file", "not a folder")
    assert Path("file").read_text() == "mine"
    for name in ("choice-of-r.png", "choice-of-r.json"):
        Path(name).write_text("{}")
        cli("reproduce", "all", "--out", ".").assert_refused(name, "overwritten")
        assert Path(name).read_text() == "{}" and not Path("points").exists()
