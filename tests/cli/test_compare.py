from pathlib import Path

import numpy as np
import pytest

import fermiscope as fs

import reference


@pytest.mark.parametrize("method", ["basis-rotation", "qubitwise", "commuting", "matchgate"])
def test_exact_variances_are_those_of_a_run(rng, method):
    sector = fs.Sector(up=2, down=1)
    hamiltonian = reference.random_hamiltonian(rng, 3, sector=sector)
    state = fs.StateVector(reference.random_state(rng, 6, sector))
    cost = fs.compare(hamiltonian, state, methods=[method]).methods[method]
    plan = fs.make_plan(hamiltonian, method=method, shots=10**6, seed=0)
    result = fs.estimate(fs.simulate(plan, state, seed=5), mitigation="none")
    assert cost.source == "exact"
    assert result.expectation(hamiltonian).stderr ** 2 * 10**6 == pytest.approx(
        cost.variance, rel=0.15 if plan.random else 0.01
    )


def test_matchgate_variance_of_hydrogen(molecule):
    """3.88 Ha² was found apart from this code, from the same chances of matchings."""
    from fermiscope._workflows._exact_variances import matching_variance

    hamiltonian = fs.interop.from_pyscf(molecule("H 0 0 0; H 0 0 0.75", basis="6-31g"))
    plan = fs.plans.matchgate(8, sector=hamiltonian.sector, shots=10, ancilla=False)
    variance = matching_variance(plan, hamiltonian, fs.ground_state(hamiltonian))
    assert variance == pytest.approx(3.88, abs=0.005)


def test_the_record_follows_the_time_model(cli, h4_file):
    methods = ["--method", "pauli", "--method", "tailored", "--method", "basis-rotation"]
    timing = ["--error", "0.001", "--sampling-rate", "100", "--load-time", "2"]
    record = cli("compare", h4_file, *methods, *timing, "--json", "--plot", "cost.svg").json
    assert record["recommended"] == "tailored" and "<svg" in Path("cost.svg").read_text()
    for cost in record["methods"].values():
        assert 0 <= cost["shots"] - cost["variance"] * 1e6 < 3000
        assert cost["seconds"] == pytest.approx(cost["shots"] / 100 + 2 * cost["settings"])
    pauli = record["methods"]["pauli"]
    assert (pauli["estimator"], pauli["cz"]) == ("plain", 0)
    assert pauli["refined"]["variance"] < pauli["variance"]
    assert record["methods"]["tailored"]["cz"] == pytest.approx(24, abs=2)


def test_a_method_that_cannot_run_is_listed_with_its_reason(cli):
    Path("terms.txt").write_text("0.6 X0\n0.8 Z0\n")
    np.save("zero.npy", [1.0, 0.0])
    methods = "--method", "termwise", "--method", "tailored"
    done = cli("compare", "terms.txt", *methods, "--state", "zero.npy", "--report", "page.html")
    assert "tailored is left out" in done.out and "Recommended: termwise" in done.out
    assert "--plot" not in done.out and "--plot" in cli("compare", "terms.txt", *methods).out
    assert "needs one- and two-electron integrals" in Path("page.html").read_text()
    cli("compare", "terms.txt", "--method", "tailored").assert_refused("integrals")
    cli("compare", "terms.txt", "--method", "best").assert_refused("method must be one of")
    cli("compare", "terms.txt", "--load-time", "-1").assert_refused("load_time")
    cli("compare", "terms.txt", "--plot", "cost.doc").assert_refused(".png")


def test_noise_is_sampled_and_an_unmitigated_method_is_not_recommended(h4_file):
    methods = ["derandomized-pauli", "matchgate"]
    found = fs.compare(fs.read_hamiltonian(h4_file), methods=methods, noise="bitflip:0.02")
    assert {cost.source for cost in found.methods.values()} == {"sampled"}
    assert (next(iter(found.methods)), found.recommended) == tuple(methods)


def test_no_method_rests_on_a_sector_that_the_state_is_not_in(rng):
    state = fs.StateVector(reference.random_state(rng, 4, fs.Sector(up=2, down=1)))
    with pytest.warns(fs.FermiscopeWarning, match="Only 0.0% of the state"):
        found = fs.compare(fs.hubbard(2), state, methods=["tailored", "basis-rotation"])
    assert (list(found.refused), found.recommended) == (["tailored"], "basis-rotation")


def test_past_the_reach_of_a_state_vector_variances_are_marked():
    found = fs.compare(fs.hubbard(16), methods=["basis-rotation"])
    assert found.methods["basis-rotation"].source == "proxy"


@pytest.mark.parametrize("noise", ["none", "bitflip:0.02"])
@pytest.mark.parametrize("method", ["tailored", "basis-rotation"])
def test_a_run_reaches_its_target_error(cli, h4_file, method, noise):
    options = "--method", method, "--noise", noise, "--error", 0.001, "--seed", 1
    record = cli("run", h4_file, *options, "--json", "--report", "run.html").json
    energy = record["energy"]
    assert 0.0006 < energy["stderr"] < 0.00105
    assert abs(energy["value"] - record["exact_energy"]) < 4 * energy["stderr"]
