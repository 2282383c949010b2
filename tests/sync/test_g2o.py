import gzip
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fermiscope as fs


def upper(matrix):
    return " ".join(f"{value:g}" for value in matrix[np.triu_indices(len(matrix))])


INFORMATION = upper(np.diag([1, 1, 1, 100, 100, 100]))
SPACE = f"EDGE_SE3:QUAT 1 2 0.5 0 0 0 0.6 0 0.8 {INFORMATION}\n"
PLANE = "EDGE_SE2 1 2 1.5 0 0.25 1 0 0 2 0 30\nEDGE_SE2 2 7 0 1 -0.5 1 0 0 2 0 40\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "graph.g2o"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fs.read_g2o(path, **options)

    return read


def test_public_graphs_reach_their_cost_with_a_certificate(public_data):
    for name, expected in json.loads((public_data / "g2o/expected.json").read_text()).items():
        path = public_data / "g2o" / name
        if not expected["edges"]:
            with pytest.raises(fs.FermiscopeError, match="no edges"):
                fs.read_g2o(path)
            continue
        problem = fs.read_g2o(path)
        sizes = problem.dimension, problem.n_nodes, problem.n_edges
        assert sizes == (expected["dimension"], expected["nodes"], expected["edges"])
        solution = fs.sync.solve(problem)
        assert solution.certified
        assert solution.cost == pytest.approx(expected["cost"], rel=1e-9, abs=1e-20)
        assert fs.sync.solve(fs.read_g2o(path, weights="information")).certified


@pytest.mark.parametrize("name", ["pose3example-grid.txt", "sphere2500.txt"])
def test_quaternions_and_euler_angles_are_read_as_gtsam_reads_them(name):
    import gtsam

    path = gtsam.findExampleDataFile(name)
    factors, problem = gtsam.parse3DFactors(path), fs.read_g2o(path)
    assert problem.edges == [tuple(factor.keys()) for factor in factors]
    expected = [factor.measured().rotation().matrix() for factor in factors]
    np.testing.assert_allclose(problem.matrices, expected, atol=1e-12)


def test_an_edge_takes_its_first_pose_to_its_second(read):
    pitch = Rotation.from_rotvec([0, 2 * np.arcsin(0.6), 0]).as_matrix()
    np.testing.assert_allclose(fs.sync.solve(read(SPACE)).by_node()[2], pitch, atol=1e-12)
    last = fs.sync.solve(read(PLANE)).by_node()[7]
    assert np.arctan2(last[1, 0], last[0, 0]) == pytest.approx(-0.25)


def test_weights_come_from_the_rotation_block(read, rng):
    def weights(content):
        return np.abs(read(content, weights="information").matrices / read(content).matrices)

    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(weights(PLANE)[:, 0, 0], [30, 40])
        assert weights(SPACE)[0, 0, 0] == pytest.approx(50)
        root = rng.integers(-9, 9, size=(6, 6))
        full = root @ root.T
        expected = 3 / (2 * np.trace(np.linalg.inv(full[3:, 3:])))
        assert weights(SPACE.replace(INFORMATION, upper(full)))[0, 0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "content",
    [
        PLANE.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(PLANE.encode(), mtime=0),
        PLANE.replace(" ", "\t").lower(),
        PLANE.replace(" ", ","),
        PLANE.replace(".", ","),
        PLANE.replace(".", ",").replace(" ", ";"),
        PLANE.replace("\n", "", 1),
        PLANE.replace("0.25", "2.5D-1"),
        PLANE.replace("1.5", "-nan"),
        "# EDGE_SE2 0 1\n// EDGE_SE2 0 1 0 0 0\n\nVERTEX_SE2 7 0 0 0\n" + PLANE.strip(),
        PLANE.replace("EDGE_SE2 2 7", "EDGE_SE2_SWITCHABLE 2 7 99"),
    ],
)
def test_other_spellings_read_alike(read, content):
    expected, problem = (read(text, weights="information") for text in (PLANE, content))
    assert problem.edges == [(1, 2), (2, 7)]
    np.testing.assert_array_equal(problem.matrices, expected.matrices)


def test_ids_keep_all_64_bits(read):
    key = (ord("x") << 56) + 1
    problem = read(f"EDGE2 {key} {key + 1} 0 0 0\nEDGE2 -3 {key} 0 0 0\nEDGE2 -3 {key} 0 0 0")
    assert (problem.nodes, problem.n_edges) == ((-3, key, key + 1), 3)


def test_records_without_a_rotation_are_counted(read):
    others = "FIX 1\nVERTEX_XY 9 0 0\nEDGE_SE2_XY 1 9 0 0 1 0 1\nEDGE_SE2_XY 2 9 0 0 1 0 1\n"
    problem = read(others + PLANE)
    assert problem.skipped == {"FIX": 1, "VERTEX_XY": 1, "EDGE_SE2_XY": 2}
    assert problem.nodes == (1, 2, 7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SPACE + "EDGE_SE3_PRIOR 1 0 0 0 0 0 0 0 1", "line 2: .*'EDGE_SE3_PRIOR' are not read"),
        (SPACE.replace("0.6 0 0.8", "3 0 4"), "line 1: .*length 5"),
        (SPACE + "VERTEX_SE3:QUAT 5 0 0 0 0 0 0 1", "1 of the poses, such as 5"),
        (SPACE + SPACE.replace("100", "0"), "line 2: .*no weight"),
    ],
)
def test_doubtful_records_are_warned_of(read, content, message):
    with pytest.warns(fs.FermiscopeWarning, match=message):
        problem = read(content, weights="information")
    np.testing.assert_allclose(problem.matrices[0], 50 * read(SPACE).matrices[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("VERTEX_SE2 0 0 0 0\nFIX 0", "no edges"),
        (SPACE + SPACE.replace("0.6 0 0.8", "0 0 0"), "line 2: The quaternion is zero"),
        (SPACE + PLANE, "line 2: The file mixes dimensions"),
        (PLANE[:-6], "line 2: Expected 11 numbers after EDGE_SE2, but found 9"),
        (PLANE[:-14], "line 2: Expected 11 numbers"),
        (PLANE.replace("-0.5", "nan"), "line 2: The rotation is not a finite"),
        (PLANE.replace("-0.5", "0.5x"), "line 2: Expected a finite number"),
        (PLANE.replace(" 7 ", " 7.5 "), "line 2: Expected a whole number"),
        (PLANE.replace(" 40", " 40,000"), "decimal mark"),
        ("EDGE_SE2 999 1,000 0 0 0", "thousands separator"),
        (PLANE.replace(" 40", " -40"), "line 2: .*negative eigenvalue"),
        (PLANE.replace(" 40", " inf"), "line 2: .*not finite"),
        (SPACE.replace("100", "0"), "singular"),
        ("EDGE_SE2 0 1 0 0 0", "no information matrix"),
        (PLANE.replace("EDGE_SE2", "EDGE2"), "Programs differ"),
    ],
)
def test_damage_gets_one_message(read, content, message):
    with pytest.raises(fs.FermiscopeError, match=f"graph.g2o.*{message}"):
        read(content, weights="information")


def test_edges_of_bundle_adjustment_are_read_with_unit_weights(tmp_path):
    edge = "{} 0 1 1 2 3 0.5 -0.5 0.5 0.5" + " 1" * 21
    matrices = []
    for tag in ("EDGE_SE3:QUAT", "EDGE_SE3:EXPMAP"):
        (tmp_path / "graph").write_text(edge.format(tag))
        matrices.append(fs.read_g2o(tmp_path / "graph").matrices)
    np.testing.assert_array_equal(*matrices)
    with pytest.raises(fs.FermiscopeError, match="last 21 numbers"):
        fs.read_g2o(tmp_path / "graph", weights="information")


def test_the_records_of_g2os_tutorial(read):
    others = (
        "TUTORIAL_PARAMS_SE2_OFFSET 0 0.2 0.1 -0.1\nTUTORIAL_VERTEX_SE2 1 0 0 0\nFIX 1\n"
        "TUTORIAL_VERTEX_POINT_XY 9 1 1\nTUTORIAL_EDGE_SE2_POINT_XY 1 9 0 1.2 -1 150 0 150\n"
    )
    edges = PLANE.replace("EDGE", "TUTORIAL_EDGE")
    plain = fs.sync.solve(read(PLANE + "EDGE_SE2 1 7 0 0 1 1 0 0 2 0 5", weights="information"))
    last = "TUTORIAL_EDGE_SE2 1 7 0 0 1 1 0 0 2 0 5"
    for content in (others + edges + last, others + edges.rstrip() + last):
        problem = read(content, weights="information")
        assert fs.sync.solve(problem).cost == pytest.approx(plain.cost) != 0
