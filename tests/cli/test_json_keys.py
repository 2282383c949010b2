"""Programs read these keys. A release may add to them, and never takes one away."""

import json
from pathlib import Path

import pytest

ESTIMATE = "energy.value energy.stderr raw_energy.value raw_energy.stderr exact_energy mitigation"
PLAN = "method modes ancillas sector settings seed shots"
SHOTS = f"{PLAN} planned_shots missing_shots"
COST = "variance source shots settings cz seconds estimator mitigation refined"
KEYS = {
    "run H --shots 1e5 --mitigation none": f"{ESTIMATE} {PLAN} noise remaining_bias",
    "plan H --out new": PLAN,
    "circuits x --out qasm": "settings calibration_settings shots qubits index",
    "simulate x": f"{SHOTS} added_shots noise",
    "ingest x counts.json --bit-order left": f"{SHOTS} added_shots",
    "shadows shadows.json --out new --bit-order left": SHOTS,
    "estimate done": f"{ESTIMATE} {SHOTS}",
    "info H --ground-energy": "modes sector.up sector.down terms ground_energy",
    "info x": f"{SHOTS} missing_settings batches open_jobs",
    "compare H --method pauli": "refused recommended error sampling_rate load_time modes noise "
    + " ".join(f"methods.pauli.{key}" for key in COST.split()),
    "partition H --trade": "terms sets norm partitioned_norm largest_set lower_bounds error "
    "variance shots circuits.reduction circuits.mean_cz circuits.max_cz circuits.mean_depth "
    "circuits.max_depth circuits.ancillas circuits.least_success trade.max_gates trade.sets "
    "trade.partitioned_norm trade.variance trade.shots",
    "sync graph.g2o": "cost certified bound method weights dimension nodes edges skipped rotations "
    "largest_residuals.nodes largest_residuals.residual largest_residuals.degrees",
    "reproduce": "experiments.slater.chapter experiments.slater.shows",
    "reproduce approximation-ratios": "skipped failed "
    + " ".join(
        f"experiments.approximation-ratios.{key}"
        for key in ["chapter", "full", "size", "findings", "points", "reused", "data", "figure"]
    ),
}


def paths(value):
    if isinstance(value, list) and value:
        yield from paths(value[0])
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from (key, *(f"{key}.{path}" for path in paths(inner)))


@pytest.mark.parametrize("command", KEYS)
def test_a_command_keeps_its_keys(cli, h4_file, command):
    cli("plan", h4_file, "--out", "x", "--shots", 300, "--settings", 30, "--seed", 1)
    if "done" in command:
        cli("run", h4_file, "--out", "done", "--shots", "1e5", "--seed", 1)
    Path("counts.json").write_text(json.dumps({"0": {"0" * 9: 3}}))
    Path("shadows.json").write_text(json.dumps({"XZ": {"01": 3}}))
    Path("graph.g2o").write_text("EDGE_SE2 0 1 0 0 0.1 1 0 0 1 0 1\n")
    words = [h4_file if word == "H" else word for word in command.split()]
    assert {*KEYS[command].split(), "warnings"} - set(paths(cli(*words, "--json").json)) == set()
