import dataclasses

import cirq
import cirq_google
import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import fermiscope as fs
from fermiscope._simulate.rehearsal._sampler import distributions
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.noise._device_text import as_device

GATES = [("ry", 0, 1.0), ("cx", 0, 1), ("rx", 1, 0.4), ("cx", 1, 2)] * 8
CIRCUITS = Skeleton.from_circuit(fs.Circuit.from_gates(GATES, n_qubits=3))


def test_unequal_misreads_in_either_form():
    for device in (
        fs.noise.Device(p01=[0.01, 0.03], p10=0.05),
        fs.noise.Device(readout=fs.noise.Readout([0.01, 0.03], 0.05)),
    ):
        copy = dataclasses.replace(device, pair=0.01)
        np.testing.assert_allclose([copy.readout, copy.p01], [[0.03, 0.04], [0.01, 0.03]])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"readout": 0.1, "p01": 0.01}, "not both"),
        ({"p01": 2}, "Write 2 % as 0.02"),
        ({"p01": 0.6, "p10": 0.6}, "below 0.5"),
        ({"couplers": [(0, 1), (1, 0)]}, "given once"),
        ({"couplers": [0, 1]}, "pairs of different qubits"),
        ({"single": [0.01] * 3, "pair": [0.01] * 3}, "pair has 3 numbers"),
    ],
)
def test_numbers_that_make_no_device_are_refused(keywords, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.noise.Device(**keywords)._couplers()


def test_a_qiskit_backend_gives_its_graph_and_its_errors():
    backend = FakeGuadalupeV2()
    whole, part = (
        fs.noise.Device.from_qiskit(backend),
        fs.noise.Device.from_qiskit(backend, [4, 1, 2]),
    )
    assert {*whole._couplers()} == {tuple(sorted(edge)) for edge in backend.coupling_map}
    assert part._couplers() == [(0, 1), (1, 2)]
    assert part.p10[0] == backend.properties().qubit_property(4, "prob_meas0_prep1")[0]
    assert part.pair[1] == pytest.approx(1.25 * backend.target["cx"][1, 2].error)
    np.testing.assert_allclose(
        distributions(whole, CIRCUITS, range(3), [4, 1, 2]), distributions(part, CIRCUITS, range(3))
    )
    for source, qubits, message in [
        (backend, [0, 99], "99"),
        (AerSimulator(), None, "no errors"),
        (3, None, "backend"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.noise.Device.from_qiskit(source, qubits)


def test_a_cirq_processor_is_rehearsed_as_its_virtual_machine_runs():
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    line = cirq.GridQubit.rect(1, 3, top=6, left=5)
    assert fs.noise.Device.from_cirq("willow_pink", line).pair_phase.all()
    # A Device has only the sizes of the coherent errors, so those are left out of the comparison.
    properties = dataclasses.replace(properties, fsim_errors={})
    device = fs.noise.Device.from_cirq(properties, line)
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    circuit = CIRCUITS.circuit().to_cirq(line)
    state = cirq.DensityMatrixSimulator(noise=noise).simulate(circuit, qubit_order=line[::-1])
    theirs, ideal = (
        np.diag(state.final_density_matrix).real,
        distributions(fs.noise.Device(), CIRCUITS, range(3)),
    )
    ours = distributions(dataclasses.replace(device, readout=0, p01=0, p10=0), CIRCUITS, range(3))
    assert np.abs(ours - theirs).sum() < 0.01 * np.abs(ideal - theirs).sum()
    assert (device.p01[1], device.p10[1]) == tuple(properties.readout_errors[line[1]])


def test_the_text_of_an_option(tmp_path):
    device = as_device(" Gates:0.003")
    np.testing.assert_allclose(
        [device.pair, device.single, device.p01, device.p10], [3e-3, 3e-4, 6e-3, 0.018]
    )
    assert as_device("bitflip:0.1") is as_device("none") is as_device(None) is None
    path = tmp_path / "device.json"
    path.write_text('{"pair": [0.01, 0.02], "p10": 0.04}', "utf-16")
    assert as_device(str(path))._couplers() == [(0, 1), (1, 2)]
    for text, message in [
        ('{"pair": 0.1, "pair": 0.2}', "twice"),
        ('{"cz": 0.1}', "no keys but"),
        ("{", "not JSON"),
    ]:
        path.write_text(text)
        with pytest.raises(fs.FermiscopeError, match=rf"device\.json: .*{message}"):
            as_device(path)
    for text in ("gates:3", "gates:", "gates:nan", "absent.json"):
        with pytest.raises(fs.FermiscopeError, match="Cannot read"):
            as_device(text)
