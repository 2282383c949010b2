import preparations
import pytest
from qiskit.quantum_info import Statevector

import fermiscope as fs
from fermiscope._report._mitigations import mitigations_report
from fermiscope._workflows._mitigation_comparison import compare_mitigations

HAM, CIRCUIT = fs.hubbard(2), preparations.lucj(2, (1, 1), strength=0.5)
DEVICE = fs.noise.Device(pair=0.02, readout=0.01)


def test_all_are_rehearsed_with_equal_shots_and_share_their_arms():
    found = compare_mitigations(HAM, CIRCUIT, DEVICE, shots=400_000, seed=1)
    exact = Statevector(CIRCUIT).expectation_value(fs.interop.to_qiskit(HAM)).real
    assert found.exact == pytest.approx(exact) and not found.left_out
    assert set(found.rows) == {"none", "twin", "zne", "tflo", "cdr", "pec", "echo", "distillation"}
    plain = found.rows["none"]
    assert abs(plain.bias) > 6 * plain.energy.stderr
    assert plain.error_with(10**12) == pytest.approx(abs(plain.bias), rel=0.01)
    for name, row in found.rows.items():
        assert 380_000 < row.shots <= 400_000
        assert name == "none" or abs(row.bias) < 3 * row.energy.error
    assert found.shots < 0.8 * sum(row.shots for row in found.rows.values())
    assert len(found.plot().legends[0].get_texts()) == 8
    assert "distillation" in str(found) and "<img" in mitigations_report(found, title="a dimer")


@pytest.mark.filterwarnings("ignore:The gates of the preparation")
def test_what_does_not_apply_is_listed_with_its_reason():
    circuit, linear = preparations.hardware_efficient(4, (0, 2)), fs.mitigate.Zne(fit="linear")
    found = compare_mitigations(HAM, circuit, DEVICE, shots=10**5, mitigations=["tflo", linear])
    assert list(found.rows) == [repr(linear)] and "no Gaussian twin" in found.left_out["tflo"]
    with pytest.raises(fs.FermiscopeError, match="no Gaussian twin"):
        compare_mitigations(HAM, circuit, DEVICE, mitigations="tflo")
    with pytest.raises(fs.FermiscopeError, match="needs a noise"):
        compare_mitigations(HAM, circuit, "ibm_fez")
