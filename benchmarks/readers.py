"""Reading files: FCIDUMP against PySCF, growth with size, counts, and refusals."""

import gzip
import json
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from pyscf.tools import fcidump

import fermiscope as fs

from harness import QUICK, in_new_process, molecule, report, seconds


def write_dense(path, m):
    """Every integral of `m` orbitals is nonzero, as in a molecule with no symmetry."""
    rng, pairs = np.random.default_rng(m), m * (m + 1) // 2
    one, two = rng.normal(size=(m, m)), rng.normal(size=pairs * (pairs + 1) // 2)
    fcidump.from_integrals(str(path), one + one.T, two, m, 2)
    return path


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_pyscf(name, path):
    ours = seconds(lambda: fs.read_hamiltonian(path))
    theirs = seconds(lambda: fcidump.read(str(path), verbose=False))
    note = f"{ours:.3g} s; PySCF {theirs:.3g} s"
    report(f"FCIDUMP, {name}: speed over PySCF's", theirs / ours, "×", at_least=1, note=note)
    return ours


def integrals(folder):
    for name in ("h2o_631g", "h2o_ccpvdz"):
        fs.write_fcidump(molecule(name), folder / name)
        against_pyscf(name, folder / name)
    figures = []
    few, many = (12, 22) if QUICK else (33, 59)
    for m in (few, many):
        path = write_dense(folder / f"dense{m}", m)
        size = path.stat().st_size
        time = against_pyscf(f"{m} orbitals, {size / 1e6:.2g} MB", path)
        figures.append((size, time, peak_bytes(lambda path=path: fs.read_hamiltonian(path))))
    size, time, memory = np.divide(*figures[::-1])
    report("FCIDUMP, ten times the file: time", 10 * time / size, "×", at_most=10)
    tensor = 10 * (many / few) ** 4 / size
    note = f"{figures[1][2] / 1e6:.0f} MB; the tensor that is returned grows {tensor:.2f}×"
    report("FCIDUMP, ten times the file: memory", 10 * memory / size, "×", at_most=10, note=note)
    code = f"import fermiscope as fs; fs.read_hamiltonian({str(folder / 'h2o_631g')!r})"
    theirs = f"from pyscf.tools import fcidump; fcidump.read({str(folder / 'h2o_631g')!r}, 0, 0)"
    note = f"PySCF {in_new_process(theirs)[0]:.2g} s"
    report("FCIDUMP, from a cold start", in_new_process(code)[0], "s", note=note)


def counts(folder):
    """At 32 qubits hardly any two shots are alike, which is the slowest case."""
    n_qubits, n_settings, each = 32, 1000, 100 if QUICK else 10_000
    plan = fs.plans.matchgate(n_qubits, shots=n_settings * each, settings=n_settings, seed=1)
    rng = np.random.default_rng(1)
    tables = {
        "JSON": lambda s, keys: ",{"[s == 0] + f'"{s}": {json.dumps(dict.fromkeys(keys, 1))}',
        "JSON Lines": lambda s, keys: "".join(f'{{"setting":{s},"bits":"{k}"}}\n' for k in keys),
        "CSV": lambda s, keys: "setting,bits\n" * (s == 0) + "".join(f"{s},{k}\n" for k in keys),
    }
    for name, part in tables.items():
        with open(folder / "counts", "w") as stream:
            for setting in range(n_settings):
                digits = rng.integers(ord("0"), ord("2"), (each, n_qubits), dtype=np.uint8)
                stream.write(
                    part(setting, digits.view(f"S{n_qubits}").astype(str).ravel().tolist())
                )
            stream.write("}" * (name == "JSON"))
        time = seconds(
            lambda: fs.read_counts(folder / "counts", plan, bit_order="qiskit"),
            repeats=1,
            warm=False,
        )
        report(f"Counts as {name}, {plan.shots:,} shots of 32 bits", time, "s", at_most=10)


def refusals(folder):
    def refuse():
        try:
            fs.read_hamiltonian(folder / "bad")
        except fs.FermiscopeError:
            return
        raise AssertionError("The file was read.")

    for name, data in {
        "a million orbitals": b"&FCI NORB=1000000,NELEC=2 /\n1.0 1 1 0 0\n",
        "10 GB of gzip": gzip.compress(b"0" * 10**7) * 1000,
    }.items():
        (folder / "bad").write_bytes(data)
        note = f"{peak_bytes(refuse) / 1e6:.2g} MB"
        report(f"Refusing {name}", seconds(refuse, repeats=1, warm=False), "s", note=note)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for part in (integrals, counts, refusals):
            part(Path(folder))


if __name__ == "__main__":
    main()
