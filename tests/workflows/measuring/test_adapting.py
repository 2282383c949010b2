"""Later rounds of `measure(error=)` learn from earlier ones."""

import numpy as np
import preparations

import fermiscope as fs


def test_a_setting_with_no_scatter_gives_up_its_shots(tmp_path):
    """The densities of a basis state are certain, which the plan's shares do not expect."""
    ham = fs.hubbard(3, sector=fs.Sector(up=2, down=1))
    circuit = fs.Circuit.from_gates([("x", 0), ("x", 2), ("x", 4)], n_qubits=6)
    given = {"method": "lattice", "gate_mitigation": "none", "folder": tmp_path / "x", "seed": 1}
    energy = fs.measure(ham, circuit, fs.noise.Device(), error=0.01, **given).expectation(ham)
    first, *_, last = (a.plan for a in fs.Experiment(tmp_path / "x").arms if a.role == "state")
    assert last.shares[0] / last.shots < 0.4 * first.shares[0] / first.shots
    assert energy.error <= 0.01 and abs(energy.value) < 4 * energy.error


def test_a_poor_proxy_is_corrected_without_bias(molecule, tmp_path):
    ham = fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 1; H 0 0 2.2", spin=1))
    circuit, device = preparations.lucj(strength=0.6), fs.noise.Device(readout=0.005)
    given = {
        "proxy": "hartree-fock",
        "gate_mitigation": "none",
        "folder": tmp_path / "x",
        "seed": 1,
    }
    energy = fs.measure(ham, circuit, device, error=0.002, **given).expectation(ham)
    truth = fs.StateVector(preparations.state_of(circuit)).expectation(ham)
    assert energy.error <= 0.002 and abs(energy.value - truth) < 3 * energy.error
    arms = [arm for arm in fs.Experiment(tmp_path / "x").arms if arm.role == "state"]
    assert "shots" in arms[-1].plan.details["proxy"] != arms[0].plan.details["proxy"]
    assert np.isclose(
        fs.estimate(fs.Experiment(tmp_path / "x")).expectation(ham).value, energy.value
    )
