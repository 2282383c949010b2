import os
import subprocess
import sys

import pytest

from fermiscope._support import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Linux's limits and its fork")


def printed(code, **variables):
    command, env = [sys.executable, "-c", code], os.environ | variables
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120).stdout


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_limit_on_the_process_is_refused_in_words(kind):
    code = f"""
import resource, psutil, fermiscope as fs
fs.hubbard(2)
limit = psutil.Process().memory_info().vms + 10**9
resource.setrlimit(resource.{kind}, (limit, limit))
print(fs.hubbard(40).n_modes)
try:
    fs.hubbard(140)
except fs.FermiscopeError as error:
    print(error)
"""
    assert printed(code).startswith("80\nA Hubbard model of 140 sites needs")


@pytest.mark.parametrize(
    ("entry", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_batch_job(tmp_path, monkeypatch, entry, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("4000000\n")
    (tmp_path / "own").write_text(f"{entry}\n")
    monkeypatch.setattr(limits, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    assert limits.memory_budget() == 3_000_000


def test_a_child_can_use_pyscf_after_its_parent_has():
    code = """
import multiprocessing, fermiscope as fs
from pyscf import gto
def modes(basis):
    return fs.interop.from_pyscf(gto.M(atom="He", basis=basis, verbose=0)).n_modes
modes("6-31g")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(modes, ["cc-pvdz"]).get(timeout=60))
"""
    assert printed(code, OMP_NUM_THREADS="2") == "10\n"
