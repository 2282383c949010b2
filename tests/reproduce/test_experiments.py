"""Every experiment at a tiny size, and the claims of the cheap ones."""

import ast
import functools
import io
import math
import re
from pathlib import Path

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._reproduce import EXPERIMENTS, _chains, _random_mps, _settings, _time_model
from fermiscope._reproduce._runner import experiment, measured

DOCS = Path(__file__).parents[2] / "docs" / "reference"
COUNTS = {"modes": [[4], [4, 6], [4], [4]], "draws": 2, "terms": 100}
RANDOM = {"states": 1, "shots": [20_000], "rates": [0.2]}
HUBBARD = {"steps": [1], "shots": 64_000, "settings": 640}
XXZ = {"steps": [1], "shots": 24_000, "settings": 120}
SYNC = {"nodes": [4], "noises": [0.1], "instances": 1}
TINY = {
    "settings": COUNTS,
    "choice-of-r": {"modes": [6], "times": [1, 10, 100], "draws": 3},
    "time-model": COUNTS,
    "variance-table": {"molecules": ["H2"], "shots": 50_000},
    "slater": RANDOM,
    "hubbard-chain": {"sites": [4], "shots": 100_000},
    "hubbard-circuit": HUBBARD,
    "circuit-sizes": {"modes": [5]},
    "random-mps": RANDOM,
    "xxz-chain": {"sites": [6], "shots": 20_000, "bond_dimension": 8},
    "xxz-circuit": XXZ,
    "gate-dependence": {"hubbard": HUBBARD, "xxz": XXZ},
    "partition": {"most_modes": 8},
    "eigenvectors": SYNC,
    "adiabatic": SYNC | {"times": [10]},
    "approximation-ratios": {"dimensions": [2, 3, 4], "samples": 5000},
}


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("points")
    return lambda name: measured(experiment(name).points(**TINY[name]), folder, name)[0]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_runs_and_draws(name, rows):
    module = experiment(name)
    assert len(module.points(**module.FULL)) >= len(module.points(**module.DEFAULT)) > 0
    found = [value for value in module.findings(rows(name)).values() if value is not None]
    assert found and np.isfinite(found).all()
    figure = module.draw(rows(name))
    figure.set_layout_engine("none")
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert figure.axes[0].has_data()


def test_the_predicted_draws_are_those_of_a_real_swap_pauli_plan():
    """Counted by sending every two-Majorana term through each setting's permutation."""
    n, counts = 4, []
    words = {
        (a, b): fs.MajoranaSum.from_terms({(a, b): 1}, n_modes=n).to_pauli()._label(0).split()
        for b in range(2 * n)
        for a in range(b)
    }
    for seed in range(9):
        settings = fs.plans.swap_pauli(n, shots=1500, settings=1500, seed=seed).settings
        shown = np.zeros((1500, 2 * n, 2 * n), int)
        for (a, b), letters in words.items():
            fits = np.all([settings.bases[:, int(w[1])] == "XYZ".index(w[0]) for w in letters], 0)
            first, second = (2 * settings.mode_order[fits, mu // 2] + mu % 2 for mu in (a, b))
            shown[fits, first, second] = shown[fits, second, first] = 1
        least = shown.cumsum(axis=0)[:, *np.triu_indices(2 * n, 1)].min(axis=1)
        counts.append(np.searchsorted(least, 50) + 1)
    predicted = 50 * _settings.predicted("jordan-wigner", 1, n)["cost"]
    assert np.mean(counts) == pytest.approx(predicted, abs=4 * np.std(counts) / 3)


def test_a_random_cover_nears_the_counting_bound_as_r_grows(rows):
    excess = list(experiment("choice-of-r").findings(rows("choice-of-r")).values())
    assert excess[0] > excess[1] > excess[2] > 1


def test_the_time_model_charges_every_circuit_its_load_time():
    assert _time_model.hours({"cost": 10, "times": 1}, 250_000) == pytest.approx(10 * 50.1 / 3600)
    assert _time_model.hours({"cost": 10, "times": 50}, 250_000) == pytest.approx(500 * 1.1 / 3600)


def test_the_variances_of_hydrogen_are_near_the_printed_ones(rows):
    (row,) = rows("variance-table")
    assert [row["pauli"], row["biased-pauli"]] == pytest.approx([51.4, 17.5], rel=0.05)
    assert row["matchgate"] == pytest.approx(69.6, rel=4 * math.sqrt(2 / 1024))


@pytest.mark.parametrize("name", ["hubbard-chain", "xxz-chain"])
def test_adjustment_removes_the_bias_of_flipped_bits(name, rows):
    miss, stderr = _chains.misses(rows(name), "symmetry", 0)
    assert (np.abs(miss) < 4 * stderr).all()
    miss, stderr = _chains.misses(rows(name), "raw", 0)
    assert miss[-1] > 4 * stderr[-1]


def test_the_neel_order_of_a_neel_state():
    neel = fs.StateVector(np.eye(16)[0b0101])
    assert neel.expectation(_chains.xxz_observables(4)[1]) == pytest.approx(1 / 4 + 1 / 8)


def test_random_states_have_no_magnetization_and_a_full_bond():
    state = _random_mps.random_state(0)
    assert {int(b).bit_count() for b in np.flatnonzero(np.abs(state.to_vector()) > 1e-12)} == {4}
    assert np.linalg.matrix_rank(state.to_vector().reshape(16, 16)) == 8


def test_the_block_design_halves_the_gates(rows):
    blocks, givens, peer = (row["two_qubit_gates"] for row in rows("circuit-sizes"))
    assert (blocks, givens) == (20, 40) and peer > 1.5 * blocks


def test_partitioning_lowers_the_terms_and_the_norm(rows):
    for row in rows("partition"):
        assert row["jordan-wigner"] < row["terms"] and row["greedy_norm"] < row["norm"]


def test_gram_rounding_is_nearly_optimal(rows):
    for row in rows("eigenvectors") + rows("adiabatic"):
        assert 0.999 < row["gram"] < 1 + 1e-6
    assert row["energy"] == pytest.approx(row["eigenvalue"], rel=0.01)


def test_the_ratios_are_the_printed_ones(rows):
    printed = experiment("approximation-ratios").PRINTED
    for row in rows("approximation-ratios"):
        assert row["ratio"] == pytest.approx(printed[row["group"]][row["dimension"]], abs=1e-4)
        assert row["sampled"] == pytest.approx(row["ratio"], abs=4 * row["stderr"])


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_uses_only_the_public_interface(name):
    for node in ast.walk(ast.parse(Path(experiment(name).__file__).read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fermiscope"):
            assert node.module.startswith("fermiscope._reproduce")
        assert not (isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr))


def test_the_pages_name_every_experiment_and_only_what_exists():
    page = (DOCS / "reproduced.md").read_text("utf-8")
    assert [name for name in EXPERIMENTS if f"(../figures/{name}.png)" not in page] == []
    for name in re.findall(r"`fs\.([\w.]+)`", (DOCS / "dissertation.md").read_text("utf-8")):
        assert functools.reduce(getattr, name.split("."), fs)
