import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

POSES = dict(zip([30, 4, 11, 900], Rotation.random(4, np.random.default_rng(1)), strict=True))
INFORMATION = "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 100 0 0 100 0 100"


def write_graph(error=0.0):
    """A complete graph, in which the edge from 11 to 30 is off by `error` radians."""
    lines = ["FIX 4"]
    for i, j in [(4, 11), (30, 4), (11, 30), (900, 4), (11, 900), (30, 900)]:
        twist = Rotation.from_rotvec([error * ((i, j) == (11, 30)), 0, 0])
        quaternion = " ".join(map(str, (POSES[i].inv() * POSES[j] * twist).as_quat()))
        lines.append(f"EDGE_SE3:QUAT {i} {j} 0 0 0 {quaternion} {INFORMATION}")
    Path("graph.g2o").write_text("\n".join(lines))


@pytest.mark.parametrize(
    "method", ["certified", "sdp", "conv-sdp", "quantum-gram", "quantum-vertex", "adiabatic"]
)
def test_rotations_are_written_under_their_ids(cli, method):
    write_graph()
    record = cli("sync", "graph.g2o", "--method", method, "--out", "out.csv", "--json").json
    assert record["certified"] is True
    assert record["cost"] < 1e-18
    assert record["skipped"] == {"FIX": 1}
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert table[:, 0].tolist() == sorted(POSES)
    for node, *quaternion in table:
        assert Rotation.from_quat(quaternion).approx_equal(POSES[4].inv() * POSES[node], atol=1e-9)


def test_the_bad_edge_is_listed_first_and_plotted(cli):
    write_graph(0.02)
    record = cli("sync", "graph.g2o", "--json", "--worst", 2).json
    worst, _ = record["largest_residuals"]
    # Half of an edge's error stays on it, as that is its effective resistance in this graph.
    assert (worst["nodes"], worst["degrees"]) == ([11, 30], pytest.approx(np.degrees(0.01), 1e-3))
    weighted = cli("sync", "graph.g2o", "--json", "--weights", "information").json
    assert weighted["cost"] == pytest.approx(50 * record["cost"])
    outcome = cli("sync", "graph.g2o", "--plot", "plot.png", "--out", "out.json")
    assert "11 -> 30: 0.573 degrees" in outcome.out
    assert json.loads(Path("out.json").read_text()) == record["rotations"]
    assert imread("plot.png").std() > 0


def test_an_uncertified_result_says_so(cli):
    write_graph(1.0)
    best = cli("sync", "graph.g2o", "--json").json
    rounded = cli("sync", "graph.g2o", "--json", "--method", "quantum-gram").json
    assert not rounded["certified"]
    assert rounded["bound"] <= best["cost"] < rounded["cost"]
    assert (
        "no: the optimum costs at least" in cli("sync", "graph.g2o", "--method", "quantum-gram").out
    )


def test_parts_in_the_plane_get_a_warning_and_angles(cli):
    Path("graph.g2o").write_text("EDGE_SE2 1 2 0 0 0.5\nEDGE_SE2 8 7 0 0 0.25")
    record = cli("sync", "graph.g2o", "--json", "--out", "out.csv").json
    assert "2 parts" in record["warnings"][0]
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, [[1, 0], [2, 0.5], [7, 0], [8, -0.25]], atol=1e-12)


def test_refusals(cli):
    chain = "\n".join(f"EDGE_SE2 {v} {v + 1} 0 0 0.1" for v in range(40))
    Path("graph.csv").write_text(chain)
    cli("sync", "graph.csv", "--method", "quantum-gram").assert_refused("graph.csv", "41 qubits")
    cli("sync", "graph.csv", "--method", "fast").assert_refused("certified, sdp")
    cli("sync", "graph.csv", "--weights", "none").assert_refused("unit, information")
    cli("sync", "graph.csv", "--plot", "plot.bmp").assert_refused(".png")
    cli("sync", "graph.csv", "--out", "graph.csv").assert_refused("the input itself")
    cli("sync", "absent.g2o").assert_refused("absent.g2o", "no such file")
    assert Path("graph.csv").read_text() == chain
