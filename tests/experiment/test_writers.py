"""Forked writers that race and are killed. The benchmark kills.py has many more trials."""

import json
import os
import signal
import sys
import time
import warnings
from collections import Counter

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._experiment._intake import Intake
from fermiscope._experiment._store import Store
from fermiscope._simulate.samplers import _runs
from fermiscope.plans._core._arm import Arm

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks")

PLAN = fs.plans.matchgate(4, shots=2400, settings=24, seed=1)
STATES = [fs.GaussianState.from_occupations(bits) for bits in ([1, 0, 1, 0], [0, 1, 1, 0])]
REFUSED = 2


def forked(work, delay=0.0):
    if pid := os.fork():
        return pid
    code = 1
    try:
        time.sleep(delay)
        warnings.simplefilter("ignore", fs.FermiscopeWarning)
        work()
        code = 0
    except fs.FermiscopeError:
        code = REFUSED
    finally:
        os._exit(code)


def at_once(rng, *works):
    pids = [forked(work, rng.uniform(0, 0.003)) for work in works]
    return [os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) for pid in pids]


def tallied(data):
    settings, bits = data.to_bits()
    return Counter(zip(settings.tolist(), (bits @ [8, 4, 2, 1]).tolist(), strict=True))


def expected(table, settings):
    return +Counter({(s, b): n for s in settings for b, n in enumerate(table[s])})


def saved(path, table, settings):
    counts = {s: {f"{b:04b}": n for b, n in enumerate(table[s]) if n} for s in settings}
    path.write_text(json.dumps(counts))
    return path


def ingest(folder, *files, skip=False):
    intake = Intake(Store(folder), note_skipped=len if skip else None, distinct=False)
    for file in files:
        intake.read(file, bit_order="left", device=None)
    intake.store_all()


def racing_ingests(folder, rng):
    """Two files share most settings. The later is refused, or adds only the rest."""
    table, skip = rng.multinomial(100, np.full(16, 1 / 16), 24).tolist(), bool(rng.integers(2))
    parts = [range(rng.integers(18, 24)), range(rng.integers(1, 6), 24)]
    files = [saved(folder.with_suffix(f".{k}"), table, part) for k, part in enumerate(parts)]
    fs.Experiment.create(folder, PLAN)
    codes = at_once(rng, *(lambda file=file: ingest(folder, file, skip=skip) for file in files))
    assert sorted(codes) == ([0, 0] if skip else [0, REFUSED])
    wanted = range(24) if skip else parts[codes.index(0)]
    assert tallied(fs.Experiment(folder).read()) == expected(table, wanted)


def racing_simulations(folder, rng):
    """They differ in noise or in state, and perhaps in seed. The folder gets all of one."""
    first = {"state": STATES[0], "noise": "bitflip:0.02", "seed": 1}
    other = [{"noise": "bitflip:0.2"}, {"state": STATES[1]}][rng.integers(2)]
    asked = [first, first | other | {"seed": int(rng.integers(1, 3))}]
    experiment = fs.Experiment.create(folder, PLAN)
    alone = [tallied(fs.simulate(PLAN, **options)) for options in asked]
    codes = at_once(rng, *(lambda o=options: experiment.simulate(**o) for options in asked))
    assert sorted(codes) == [0, REFUSED] and tallied(experiment.read()) == alone[codes.index(0)]


def racing_additions(folder, rng):
    store = Store.create(folder, [Arm("first", PLAN)])
    added = [[Arm(name, PLAN), Arm("both", PLAN)] for name in "ab"]
    assert at_once(rng, *(lambda arms=arms: store.add_arms(arms) for arms in added)) == [0, 0]
    assert sorted(arm.name for arm in Store(folder).arms) == ["a", "b", "both", "first"]


def killed_ingest(folder, rng):
    """Whether the kill came before the end. The same call must then finish, with no warning."""
    table = rng.multinomial(100, np.full(16, 1 / 16), 24).tolist()
    files = [saved(folder.with_suffix(f".{k}"), table, [k, k + 12]) for k in range(12)]
    experiment, n_stored = fs.Experiment.create(folder, PLAN), rng.integers(11)
    pid = forked(lambda: ingest(folder, *files))
    deadline = time.monotonic() + 60
    while len(os.listdir(folder / "shots")) <= n_stored and time.monotonic() < deadline:
        time.sleep(0.0002)
    os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)
    assert tallied(experiment.read()) <= expected(table, range(24))
    if is_cut := bool(experiment.read().missing.any()):
        with warnings.catch_warnings(action="error", category=fs.FermiscopeWarning):
            ingest(folder, *files)
    assert tallied(experiment.read()) == expected(table, range(24))
    return is_cut


@pytest.mark.parametrize("race", [racing_ingests, racing_simulations, racing_additions])
def test_writers_at_once_behave_as_if_one_followed_the_other(tmp_path, rng, monkeypatch, race):
    monkeypatch.setattr(_runs, "_SHOTS_A_CHUNK", 600)
    ingest(
        fs.Experiment.create(tmp_path / "warm", PLAN).path, saved(tmp_path / "w", [[9] * 9], [0])
    )
    for trial in range(8):
        race(tmp_path / str(trial), rng)


def test_kills_lose_and_double_nothing(tmp_path, rng):
    assert sum(killed_ingest(tmp_path / str(trial), rng) for trial in range(8)) > 0
