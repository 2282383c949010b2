"""Real processes, killed while they write, and several that write at once."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._simulate.samplers import _runs

CHUNK = 200
START = (
    f"import sys, fermiscope._simulate.samplers._runs as r; r._SHOTS_A_CHUNK = {CHUNK};"
    "from fermiscope._cli.main import main; main(sys.argv[1:])"
)


def started(*arguments):
    return subprocess.Popen([sys.executable, "-c", START, *arguments], stdout=subprocess.DEVNULL)


def sorted_shots(folder):
    rows = np.column_stack(fs.Experiment(folder).read().to_bits())
    return rows[np.lexsort(rows.T)]


@pytest.fixture(params=["simulate", "ingest"])
def command(request, cli, tmp_path, monkeypatch, rng):
    """Arguments after the folder. They have run to the end on "whole", and not yet on "run"."""
    monkeypatch.setattr(_runs, "_SHOTS_A_CHUNK", CHUNK)
    plan = fs.plans.matchgate(4, shots=60 * CHUNK, settings=60, seed=1)
    for name in ("whole", "run"):
        fs.Experiment.create(name, plan)
    np.save("state.npy", np.eye(16)[3])
    arguments = ["--state", "state.npy"]
    if request.param == "ingest":
        arguments = ["--bit-order", "left", *(f"{setting}.json" for setting in range(60))]
        for setting in range(60):
            counts = {f"{bits:04b}": int(n) for bits, n in enumerate(rng.integers(20, size=16))}
            (tmp_path / f"{setting}.json").write_text(json.dumps({setting: counts}))
    assert cli(request.param, "whole", *arguments).code == 0
    return request.param, "run", *arguments


def test_a_killed_command_resumes_to_the_same_shots(command, cli, tmp_path):
    for batches in (1, 20):
        process = started(*command)
        while len(list(tmp_path.glob("run/shots/*.npz"))) < batches and process.poll() is None:
            time.sleep(0.001)
        process.kill()
        process.wait()
        assert cli("info", "run", "--json").json["batches"] >= batches
    cli(*command)
    assert np.array_equal(sorted_shots("run"), sorted_shots("whole"))


@pytest.mark.parametrize("command", ["ingest"], indirect=True)
def test_two_at_once_store_every_shot_once(command):
    codes = [process.wait() for process in [started(*command), started(*command)]]
    assert set(codes) <= {0, 2} and 0 in codes
    assert np.array_equal(sorted_shots("run"), sorted_shots("whole"))
