"""SIGKILL at random moments of `simulate` and `ingest`, each followed by the same command,
and pairs of such commands at once.

Commands run in forks of this process, which has imported everything, so that the kills fall on the
work and not on start-up. It needs a system with fork.
"""

import contextlib
import json
import os
import shutil
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
import pyscf.lib

import fermiscope as fs
from fermiscope._cli.main import main as command_line
from fermiscope._simulate.samplers import _runs

from harness import QUICK, report

KILLS, PAIRS, BATCHES = (3, 2, 30) if QUICK else (50, 100, 30)
rng = np.random.default_rng(1)


def run(arguments):
    with open(os.devnull, "w") as nowhere:  # noqa: SIM117
        with contextlib.redirect_stdout(nowhere), contextlib.redirect_stderr(nowhere):
            try:
                command_line(arguments)
            except SystemExit as stop:
                return stop.code


def started(arguments, delay=0):
    if not (process := os.fork()):
        try:
            time.sleep(delay)
            run(arguments)
        finally:
            os._exit(0)
    return process


def forked(arguments, *, kill_after=None):
    """Whether the command was still running when it was killed."""
    process = started(arguments)
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(process, signal.SIGKILL)
    return os.WIFSIGNALED(os.waitpid(process, 0)[1])


def sorted_shots(folder):
    data = fs.Experiment(folder).read()
    settings, bits = data.to_bits()
    return np.sort(settings << bits.shape[1] | bits @ (1 << np.arange(bits.shape[1])))


def fresh():
    shutil.rmtree("run", ignore_errors=True)
    shutil.copytree("empty", "run")


def kill_often(arguments):
    fresh()
    assert run(arguments) == 0
    whole = sorted_shots("run")
    fresh()
    start = time.perf_counter()
    forked(arguments)
    duration, kills, partial, opened, equal = time.perf_counter() - start, 0, 0, 0, 0
    while kills < KILLS:
        fresh()
        if not forked(arguments, kill_after=rng.uniform(0, duration)):
            continue
        kills += 1
        opened += run(["info", "run"]) == 0
        partial += 0 < len(list(Path("run/shots").glob("*.npz"))) < BATCHES
        run(arguments)
        equal += np.array_equal(sorted_shots("run"), whole)
    note = f"{partial} kills left some batches but not all"
    report(
        f"{arguments[0]}: folders that open after {kills} kills", opened, at_least=KILLS, note=note
    )
    report(f"{arguments[0]}: reruns that end with the same shots", equal, at_least=KILLS)


def race_often(commands):
    """Each pair must end with the shots of one command after the other, in either order."""
    outcomes, equal = {}, 0
    for _ in range(PAIRS):
        pair = tuple(rng.choice(len(commands), 2).tolist())
        for order in {pair, pair[::-1]} - outcomes.keys():
            fresh()
            for number in order:
                run(commands[number])
            outcomes[order] = sorted_shots("run")
        fresh()
        for process in [started(commands[number], rng.uniform(0, 0.02)) for number in pair]:
            os.waitpid(process, 0)
        found = sorted_shots("run")
        equal += any(np.array_equal(found, outcomes[order]) for order in (pair, pair[::-1]))
    work = f"{commands[0][0]}: simultaneous pairs that act as if in turn"
    report(work, equal, at_least=PAIRS)


def main():
    pyscf.lib.num_threads(1)  # A fork waits for ever on the OpenMP threads of its parent.
    _runs._SHOTS_A_CHUNK = 5000  # Many small batches put more of the kills inside a write.
    hamiltonian = fs.hubbard(3)
    plan = fs.make_plan(hamiltonian, shots=5000 * BATCHES, settings=BATCHES, seed=1)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        fs.Experiment.create("empty", plan, hamiltonian=hamiltonian)
        kill_often(["simulate", "run", "--noise", "bitflip:0.02"])
        settings, bits = fs.Experiment("run").read().to_bits()
        files = [f"{setting}.json" for setting in range(BATCHES)]
        for setting, file in enumerate(files):
            rows, times = np.unique(bits[settings == setting], axis=0, return_counts=True)
            counts = {"".join(map(str, r)): int(n) for r, n in zip(rows, times, strict=True)}
            Path(file).write_text(json.dumps({setting: counts}))
        kill_often(["ingest", "run", *files, "--bit-order", "left"])
        tables = [json.loads(Path(file).read_text()) for file in files]
        for name, some in {"early": tables[:25], "late": tables[5:]}.items():
            Path(name).write_text(json.dumps({s: c for table in some for s, c in table.items()}))
        ingest = ["ingest", "run", "--bit-order", "left"]
        parts = [["early"], ["late"], files[10:16]]
        race_often([ingest + part + skip for part in parts for skip in ([], ["--skip-present"])])
        noises = [["--noise", "bitflip:0.02"], ["--noise", "bitflip:0.1"]]
        race_often([["simulate", "run", *noise, "--seed", s] for noise in noises for s in "12"])


if __name__ == "__main__":
    main()
