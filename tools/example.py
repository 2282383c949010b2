"""Writes the example that ships with the package: H4, and a LUCJ circuit optimized for it."""

import sys
from pathlib import Path

import fermiscope as fs

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "benchmarks"))

from _circuits import lucj  # noqa: E402

hamiltonian, circuit = lucj("H4", optimize=True)
data = ROOT / "src" / "fermiscope" / "data"
fs.write_fcidump(hamiltonian, data / "h4.fcidump")
(data / "h4_lucj.qasm").write_text(fs.Circuit.from_qiskit(circuit).to_qasm(version=2), "utf-8")
