"""What every benchmark shares: timing, molecules, and one line for each figure.

A benchmark is a script whose `main()` calls `report` for each figure. With `--quick` it runs at a
small size, which shows that it works but measures nothing.
"""

import functools
import os
import subprocess
import sys
import time
from pathlib import Path

QUICK = "--quick" in sys.argv

_WATER = """O 0 0 0; H 0.7573224737318531 0 0.5863817108169955
    H -0.7573224737318531 0 0.5863817108169955"""
_AMMONIA = """N 0 0 0; H 0.9282139497345558 0 0.37204685661644216
    H -0.4641069748672777 0.8038568606172174 0.37204685661644216
    H -0.4641069748672783 -0.8038568606172171 0.37204685661644216"""
_WIDE_WATER = """O 0 0 0; H 0.8069603121438019 0 0.5906056676199254
    H -0.8069603121438019 0 0.5906056676199254"""
MOLECULES = {
    "h2_631g": ("H 0 0 0; H 0 0 0.75", "6-31g"),
    "lih": ("Li 0 0 0; H 0 0 1", "sto-3g"),
    "beh2": ("Be 0 0 0; H 0 0 1; H 0 0 -1", "sto-3g"),
    "h2o": (_WIDE_WATER, "sto-3g"),
    "nh3": (_AMMONIA, "sto-3g"),
    "h6_stretched": ("; ".join(f"H 0 0 {2 * i}" for i in range(6)), "sto-3g"),
    "n2": ("N 0 0 0; N 0 0 1.1", "sto-3g"),
    "h2o_631g": (_WATER, "6-31g"),
    "n2_631g": ("N 0 0 0; N 0 0 1.1", "6-31g"),
    "h2o_ccpvdz": (_WATER, "cc-pvdz"),
}
"""Geometries in ångström, and basis sets."""


@functools.cache
def molecule(name):
    """The Hamiltonian of a molecule in `MOLECULES`, in its Hartree-Fock orbitals.

    Degenerate orbitals come out differently on each machine. To fix them, keep NAME.fcidump in a
    folder and name that folder in the variable FERMISCOPE_MOLECULES.
    """
    import fermiscope as fs

    if folder := os.environ.get("FERMISCOPE_MOLECULES"):
        return fs.read_hamiltonian(Path(folder) / f"{name}.fcidump")
    from pyscf import gto, scf

    atoms, basis = MOLECULES[name]
    return fs.interop.from_pyscf(scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0)).run())


def seconds(work, *, repeats=3, warm=True):
    """The least wall time of `work()`, after one call that loads its kernels."""
    if warm:
        work()
    times = []
    for _ in range(1 if QUICK else repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(code):
    """(wall seconds, peak megabytes) of running `code` in a fresh interpreter, on Linux."""
    peak = "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{peak}"], capture_output=True, text=True, check=True
    )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) * 1024 / 1e6


def report(work, value, unit="", *, at_least=None, at_most=None, note=""):
    """Print one figure beside its target. `note` names the peer or baseline and its figure."""
    target = ""
    if at_least is not None:
        target = f"≥ {_number(at_least)} {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"≤ {_number(at_most)} {'met' if value <= at_most else 'MISSED'}"
    print(f"{work:<62} {_number(value):>12} {unit:<12} {target:<22} {note}".rstrip(), flush=True)


def _number(value):
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
