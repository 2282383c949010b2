import json
import os
from dataclasses import dataclass
from pathlib import Path

# The matrices here are small, and idle BLAS threads would fight the other test process.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def public_data():
    """The folder of files that other programs wrote. It is not part of the project."""
    if "FERMISCOPE_PUBLIC_DATA" not in os.environ:
        pytest.skip("FERMISCOPE_PUBLIC_DATA is not set")
    return Path(os.environ["FERMISCOPE_PUBLIC_DATA"])


@pytest.fixture(scope="session")
def molecule():
    """`molecule(atoms, spin=0)` gives a PySCF Hartree-Fock calculation in STO-3G."""
    from pyscf import gto, scf

    def build(atoms, *, basis="sto-3g", **options):
        return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run()

    return build


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def assert_refused(self, *words):
        assert (self.code, self.out) == (2, "")
        assert self.err.count("Error") == 1 and "Traceback" not in self.err
        assert all(word in self.err for word in words), self.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """`cli("info", "file", "--json")` runs the command in this process, in an empty folder."""
    from fermiscope._cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def h4_file(molecule, tmp_path_factory):
    """An FCIDUMP file, written by PySCF, of the open-shell H4+ chain: 8 modes, 2 up and 1 down."""
    from pyscf.tools import fcidump

    path = tmp_path_factory.mktemp("molecules") / "h4.fcidump"
    chain = molecule("H 0 0 0; H 0 0 1; H 0 0 2.1; H 0 0 3", charge=1, spin=1)
    fcidump.from_scf(chain, str(path))
    return path
