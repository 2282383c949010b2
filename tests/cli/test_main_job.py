import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci
from pyscf.tools import fcidump

import fermiscope as fs
from fermiscope._cli.main import app

import reference as dense


def assert_agrees(energy, exact):
    assert abs(energy["value"] - exact) < 4 * energy["stderr"]


@pytest.fixture(scope="module")
def h4_energy(h4_file):
    read = fcidump.read(str(h4_file), verbose=False)
    return fci.direct_spin1.kernel(read["H1"], read["H2"], 4, (2, 1), ecore=read["ECORE"])[0]


def test_run_measures_water(cli):
    answer = cli("run", "--shots", "1e6", "--seed", 1, "--json").json
    assert answer["shots"] == 10**6 and answer["exact_energy"] == pytest.approx(-75.0176886962)
    assert_agrees(answer["energy"], answer["exact_energy"])
    assert answer["raw_energy"]["value"] - answer["exact_energy"] == pytest.approx(0.98, abs=0.08)
    assert not list(Path().iterdir())


def test_run_prints_three_energies_and_repeats_with_a_seed(cli, h4_file):
    first, second = (cli("run", h4_file, "--shots", "20_001", "--seed", 3) for _ in range(2))
    assert first.out == second.out and "20,001 shots" in first.out
    assert all(f"{name} energy" in first.out for name in ("Raw", "Mitigated", "Exact"))


@pytest.mark.parametrize("noise", ["none", "bitflip:0.05"])
def test_a_target_error_is_reached_without_waste(cli, h4_file, h4_energy, noise):
    answer = cli("run", h4_file, "--error", 0.004, "--noise", noise, "--seed", 1, "--json").json
    assert 0.0032 < answer["energy"]["stderr"] <= 0.004
    assert_agrees(answer["energy"], h4_energy)


def test_a_target_error_allows_for_unequal_qubits(h4_file):
    hamiltonian = fs.read_hamiltonian(h4_file)
    noise = fs.noise.BitFlip(np.linspace(0, 0.1, 9))
    plan = fs.make_plan(hamiltonian, error=0.004, noise=noise, seed=1)
    data = fs.simulate(plan, fs.ground_state(hamiltonian), noise=noise, seed=5)
    assert 0.003 < fs.estimate(data).expectation(hamiltonian).stderr < 0.0042


def test_an_experiment_step_by_step(cli, h4_file, h4_energy):
    planned = cli("plan", h4_file, "--out", "x", "--shots", 200_003, "--settings", "3e3", "--json")
    assert (planned.json["settings"], planned.json["shots"]) == (3000, 200_003)
    cli("estimate", "x").assert_refused("no shots yet")
    assert cli("info", "x", "--json").json["shots"] == 0
    for added in (200_003, 0):
        done = cli("simulate", "x", "--noise", "damping:0.05", "--seed", 1, "--json").json
        assert (done["shots"], done["added_shots"]) == (200_003, added)
    answer = cli("estimate", "x", "--rdm", "rdm.npz", "--json").json
    assert_agrees(answer["energy"], h4_energy)
    assert (
        cli("estimate", "x", "--mitigation", "none", "--json").json["energy"]
        == answer["raw_energy"]
    )
    saved, vector = np.load("rdm.npz"), fs.ground_state(fs.read_hamiltonian(h4_file)).amplitudes
    for k in (1, 2):
        estimate = fs.Estimate(saved[f"rdm{k}"], saved[f"rdm{k}_stderr"])
        dense.assert_within_errors(estimate, dense.rdm(vector, k))
    for place in ("x", h4_file):
        described = cli("info", place, "--ground-energy", "--json").json
        assert (described["modes"], described["ground_energy"]) == (8, pytest.approx(h4_energy))


def test_modes_in_place_of_a_hamiltonian(cli, rng, h4_file):
    vector = dense.random_state(rng, 8, fs.Sector(up=1, down=3))
    np.save("state.npy", vector)
    cli("plan", "--modes", 8, "--electrons", "1,3", "--shots", "1e5", "--seed", 1, "--out", "x")
    cli("simulate", "x").assert_refused("--state")
    cli("simulate", "x", "--state", "state.npy", "--noise", "bitflip:0.02")
    energy = cli("estimate", "x", "--hamiltonian", h4_file, "--json").json["energy"]
    assert_agrees(energy, dense.expectation(vector, fs.read_hamiltonian(h4_file)).real)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--electrons", "5,5"], ["impossible"]),
        (["--electrons", "many"], ["UP,DOWN"]),
        (["--noise", "bitflip:1.5"], ["between 0 and 1"]),
        (["--noise", "readout:0.1"], ["readout:P01,P10"]),
        (["--shots", "1.5"], ["not a count"]),
        (["--shots", "1e13"], ["at most"]),
        (["--shots", "100", "--error", "0.1"], ["not both"]),
        (["--error", "nan"], ["above 0"]),
        (["--error", "1e-9"], ["larger error"]),
        (["--shots", "1e4", "--settings", "10"], ["settings would see every term"]),
        (["--method", "magic"], ["matchgate"]),
        (["--option", "magic=1"], ["spin_adapted"]),
        (["--option", "ancilla=no"], ["true or false"]),
        (["--report", "page.pdf"], [".html"]),
        (["--mitigation", "magic"], ["symmetry"]),
        (["--report", "."], ["is a folder"]),
    ],
)
def test_bad_options_are_refused(cli, h4_file, options, words):
    cli("run", h4_file, *options).assert_refused(*words)


def test_bad_files_are_refused(cli, h4_file):
    Path("empty").touch()
    Path("cut").write_text(h4_file.read_text()[:60])
    Path("large").write_text("&FCI NORB=30,NELEC=2,MS2=0 /\n1.0 1 1 1 1\n-1.0 1 1 0 0\n0 0 0 0 0\n")
    for name in ("missing", "empty", "cut", "large"):
        cli("run", name).assert_refused(name)
    cli("estimate", ".").assert_refused("not an experiment")


def test_nothing_of_an_experiment_is_overwritten(cli, h4_file):
    cli("run", h4_file, "--shots", "1e4", "--out", "x")
    before = {path: path.read_bytes() for path in Path("x").rglob("*.*")}
    cli("plan", h4_file, "--out", "x").assert_refused("never overwritten")
    cli("run", h4_file, "--out", "x").assert_refused("never overwritten")
    cli("estimate", "x", "--rdm", "x/plan.npz").assert_refused("belongs to an experiment")
    cli("estimate", "x", "--report", h4_file).assert_refused("would be overwritten")
    assert before == {path: path.read_bytes() for path in Path("x").rglob("*.*")}


@pytest.mark.parametrize("command", [entry.name for entry in app.registered_commands])
def test_every_command_has_help_and_json(cli, command):
    assert "--json" in cli(command, "--help").out


def test_help_loads_nothing_heavy():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fermiscope", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "numba", "scipy", "matplotlib"}


def test_noise_that_is_left_in_is_said_to_bias_the_energy(cli, h4_file):
    arguments = ["run", h4_file, "--shots", "1e5", "--seed", 1, "--mitigation", "none", "--json"]
    assert "noise" in cli(*arguments).json["remaining_bias"]
    assert "remaining_bias" not in cli(*arguments, "--noise", "none").json


@pytest.mark.parametrize("method", ["basis-rotation", "derandomized-pauli", "swap-network"])
def test_the_seed_decides_the_shots_of_a_design_that_draws_nothing(cli, h4_file, method):
    arguments = ["run", h4_file, "--method", method, "--shots", "1e5", "--json", "--seed"]
    first, again, other = (cli(*arguments, seed).json["energy"] for seed in (1, 1, 2))
    assert first == again != other


def test_a_hamiltonian_of_another_sector_is_pointed_out(cli, h4_file):
    cli("run", h4_file, "--shots", "1e5", "--seed", 1, "--out", "x")
    other = cli("estimate", "x", "--hamiltonian", h4_file, "--electrons", "2,2", "--json").json
    assert "2 up, 2 down" in other["warnings"][0]
    cli("simulate", "x").assert_refused("noise bitflip:0.02, not none")


def test_an_interruption_is_one_line(cli, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "is_dir", interrupt)
    stopped = cli("info", "x")
    monkeypatch.undo()
    assert stopped.code == 130 and stopped.err.strip().startswith("Interrupted.")
