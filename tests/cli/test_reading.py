"""Every command that takes a Hamiltonian takes every kind."""

import numpy as np
import pytest
from pyscf import mcscf

import fermiscope as fs

import reference

GEOMETRY = ["--basis", "sto-3g", "--charge", "1", "--spin", "1", "--active-space", "1,3"]


def test_a_geometry_with_all_its_options(cli, molecule, tmp_path):
    (tmp_path / "ion").write_text("2\n\nLi 0 0 0\nH 0 0 1.6\n")
    exact = mcscf.CASCI(molecule("Li 0 0 0; H 0 0 1.6", charge=1, spin=1), 3, 1).kernel()[0]
    described = cli("info", "ion", *GEOMETRY, "--ground-energy", "--json").json
    assert (described["modes"], described["sector"]) == (6, {"up": 1, "down": 0})
    assert described["ground_energy"] == pytest.approx(exact, abs=1e-6)
    assert cli("plan", "ion", *GEOMETRY, "--out", "new", "--json").json["modes"] == 6
    cli("info", "ion").assert_refused("ion", "--basis")
    cli("info", "ion", *GEOMETRY[:-1], "3").assert_refused("ELECTRONS,ORBITALS")


def test_a_sum_with_its_orders(cli, tmp_path):
    (tmp_path / "terms").write_text("1 IIIZ\n2 IIZI\n4 IZII\n8 ZIII\n")
    command = ["info", "terms", "--electrons", "1,0", "--ground-energy", "--json"]
    assert cli(*command).json["ground_energy"] == pytest.approx(-1)
    command += ["--bit-order", "qiskit"]
    assert cli(*command).json["ground_energy"] == pytest.approx(11)
    assert cli(*command, "--spin-order", "interleaved").json["ground_energy"] == pytest.approx(7)


@pytest.mark.parametrize("layout", ["restricted", "unrestricted", "spin-orbitals"])
@pytest.mark.parametrize("real", [True, False])
def test_unrestricted_and_complex_files_run_from_end_to_end(cli, rng, layout, real):
    spinors = layout == "spin-orbitals"
    sector = fs.Sector(particles=2) if spinors else fs.Sector(up=2, down=1)
    ham = reference.random_hamiltonian(
        rng, 5 if spinors else 3, layout=layout, real=real, sector=sector
    )
    fs.write_fcidump(ham, "file")
    inside = reference.in_sector(ham.n_modes, sector)
    exact = np.linalg.eigvalsh(reference.matrix(ham)[np.ix_(inside, inside)])[0]
    answer = cli("run", "file", "--shots", "2e5", "--seed", "1", "--json").json
    assert answer["exact_energy"] == pytest.approx(exact)
    assert (
        abs(answer["energy"]["value"] - exact) < 4 * answer["energy"]["stderr"] < 0.1 * abs(exact)
    )


def test_shadows_become_an_experiment(cli, tmp_path):
    (tmp_path / "shadow").write_text('{"XZ": {"01": 0.75, "11": 0.25}, "ZZ": {"01": 1.0}}')
    command = ["shadows", "shadow", "--out", "new", "--bit-order", "left"]
    cli(*command).assert_refused("shadow", "--shots-per-setting")
    assert not (tmp_path / "new").exists()
    assert cli(*command, "--shots-per-setting", "400", "--json").json["shots"] == 800
    assert fs.Experiment("new").read().shots_per_setting.tolist() == [400, 400]
