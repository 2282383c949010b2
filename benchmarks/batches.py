"""What `ingest` and `estimate` cost as batches pile up. Times are of the processor."""

import contextlib
import io
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import fermiscope as fs
from fermiscope._cli.main import main as command_line

from harness import QUICK, report

BATCHES, REPEATS = (200, 1) if QUICK else (10_000, 3)


def in_this_process(*arguments):
    start = time.process_time()
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        command_line(list(arguments))
    return time.process_time() - start


def as_command(*arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "fermiscope", *arguments], check=True, capture_output=True
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def main():
    hamiltonian, n_settings = fs.hubbard(3), BATCHES + 20
    plan = fs.make_plan(hamiltonian, shots=100 * n_settings, settings=n_settings, seed=1)
    data = fs.simulate(plan, fs.ground_state(hamiltonian), noise="bitflip:0.02", seed=1)
    settings, bits = data.to_bits()
    jobs = list(zip(np.split(settings, n_settings), np.split(bits, n_settings), strict=True))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("empty", "full", "one"):
            fs.Experiment.create(name, plan, hamiltonian=hamiltonian)
        parts = [fs.Shots.from_bits(plan, *job, source=f"job {k}") for k, job in enumerate(jobs)]
        with mock.patch.object(os, "fsync"):  # Only the filling of the folder is hurried.
            batches = [batch for part in parts[:BATCHES] for batch in part._batches]
            fs.Experiment("full").add(fs.Shots(plan, batches))
        fs.Experiment("one").add(fs.Shots.from_bits(plan, settings, bits))
        spare = iter(jobs[BATCHES:])

        def ingest(run, name):
            which, rows = next(spare)
            Path("job.json").write_text(json.dumps({int(which[0]): rows.tolist()}))
            return run("ingest", name, "job.json", "--bit-order", "left")

        ingest(in_this_process, "empty"), in_this_process("estimate", "one")
        for run, where in ((as_command, "as a command"), (in_this_process, "without start-up")):
            empty, full = (
                statistics.median(ingest(run, name) for _ in range(REPEATS))
                for name in ("empty", "full")
            )
            work, note = (
                f"ingest {where}, {BATCHES:,} batches over none",
                f"{full:.3f} s, {empty:.3f} s",
            )
            report(work, full / empty, "times", at_most=2, note=note)
        one, full = (as_command("estimate", name) for name in ("one", "full"))
        work, note = f"estimate, {BATCHES:,} batches over one", f"{full:.2f} s, {one:.2f} s"
        report(work, full / one, "times", note=note)


if __name__ == "__main__":
    main()
