"""The commands with a user's circuit."""

import json
from pathlib import Path

import numpy as np
import preparations
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import fermiscope as fs
from fermiscope._cli._preparations import EXAMPLE


@pytest.fixture
def files(molecule, tmp_path):
    circuit = preparations.lucj(2, (1, 1), strength=0.15)
    ham = fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 1.2"))
    fs.write_fcidump(ham, tmp_path / "h2.fcidump")
    (tmp_path / "h2.qasm").write_text(fs.Circuit.from_qiskit(circuit).to_qasm())
    truth = fs.StateVector(preparations.state_of(circuit)).expectation(ham)
    return truth, "h2.fcidump", "--preparation", "h2.qasm"


def test_the_example_is_rehearsed_and_reported(cli):
    record = cli(
        "run", "--example", "--shots", "1e6", "--seed", 1, "--report", "r.html", "--json"
    ).json
    circuit = qasm2.load(EXAMPLE[1], custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    operator = fs.interop.to_qiskit(fs.read_hamiltonian(EXAMPLE[0]))
    truth, energy = Statevector(circuit).expectation_value(operator).real, record["energy"]
    assert record["exact_energy"] == pytest.approx(truth)
    assert abs(energy["value"] - truth) < 3 * energy["error"] < 0.03
    assert energy["error"] == pytest.approx(np.hypot(energy["stderr"], energy["systematic"]))
    assert record["raw_energy"]["systematic"] is None
    assert (record["gate_mitigation"], list(record["steps"])) == (
        "twin",
        ["raw", "readout", "twin"],
    )
    page = Path("r.html").read_text("utf-8")
    assert all(f"<h2>{name}" in page for name in ("Energy after", "Extrapolation", "Error budget"))


def test_noise_may_be_a_file_or_misreads_alone(cli, files):
    Path("device.json").write_text(json.dumps({"pair": 0.01, "p01": 0.01, "p10": 0.03}))
    truth, *given = files
    for noise in ("device.json", "bitflip:0.03", "none"):
        energy = cli("run", *given, "--noise", noise, "--shots", "2e5", "--seed", 1, "--json").json
        assert abs(energy["energy"]["value"] - truth) < 3 * energy["energy"]["error"]


def test_a_kept_rehearsal_reads_the_same_again(cli, files):
    ran = cli("run", *files[1:], "--shots", "2e5", "--out", "x", "--json").json
    assert cli("estimate", "x", "--json").json["energy"] == pytest.approx(ran["energy"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --noise gates:0.003", "--preparation"),
        ("run --gate-mitigation twin", "--preparation"),
        ("run --preparation h2.qasm", "has 4 qubits, but there are 14 modes"),
        ("run h2.fcidump --example", "Give neither"),
        ("run h2.fcidump --preparation h2.qasm --mitigation none", "Leave them out"),
        ("run h2.fcidump --preparation absent.qasm", "absent.qasm"),
        ("plan h2.fcidump --preparation h2.qasm --out x --shots 50", "too few"),
        ("plan --modes 4 --preparation h2.qasm --out x", "needs a Hamiltonian"),
    ],
)
def test_what_makes_no_sense_is_refused(cli, files, words, message):
    cli(*words.split()).assert_refused(message)
    assert not Path("x").exists()
