"""SIGKILL at random moments of `simulate` and `ingest`, each followed by the same command.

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

KILLS, BATCHES = 3 if QUICK else 50, 30
rng = np.random.default_rng(1)


def run(arguments):
    with open(os.devnull, "w") as nowhere:  # noqa: SIM117
        with contextlib.redirect_stdout(nowhere), contextlib.redirect_stderr(nowhere):
            try:
                command_line(arguments)
            except SystemExit as stop:
                return stop.code


def forked(arguments, *, kill_after=None):
    """Whether the command was still running when it was killed."""
    if not (process := os.fork()):
        try:
            run(arguments)
        finally:
            os._exit(0)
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


if __name__ == "__main__":
    main()
