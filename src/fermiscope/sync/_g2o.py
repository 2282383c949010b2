"""The rotations in a pose graph, from g2o files and their TORO relatives."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from fermiscope._formats.text._text import PathLike, Text, quoted, read_text
from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import warn
from fermiscope.sync import Problem

WEIGHTS = ("unit", "information")


@dataclass(frozen=True)
class _Layout:
    """After the tag come `ids` node ids, a translation, `angles` numbers, and the information."""

    dimension: int
    angles: int
    ids: int = 2
    has_known_order: bool = True

    @property
    def measured(self) -> int:
        return self.dimension + self.angles

    @property
    def information(self) -> int:
        return 6 if self.dimension == 2 else 21


_EDGES = {
    **dict.fromkeys(["EDGE_SE2", "TUTORIAL_EDGE_SE2"], _Layout(2, 1)),
    "EDGE_SE2_SWITCHABLE": _Layout(2, 1, ids=3),
    "EDGE_SE3:QUAT": _Layout(3, 4),
    **dict.fromkeys(["EDGE_SE3_SWITCHABLE", "EDGE_SE3:QUAT_SWITCHABLE"], _Layout(3, 4, ids=3)),
    **dict.fromkeys(["EDGE3", "EDGE_SE3"], _Layout(3, 3)),
    # g2o lists the information of this one with the rotation first, and other writers do not.
    "EDGE_SE3:EXPMAP": _Layout(3, 4, has_known_order=False),
    # Public files use these tags with information or covariance, in two different orders.
    **dict.fromkeys(["EDGE2", "EDGE", "ODOMETRY"], _Layout(2, 1, has_known_order=False)),
}
_POSES = {
    **dict.fromkeys(["VERTEX_SE2", "TUTORIAL_VERTEX_SE2", "VERTEX2", "VERTEX"], 2),
    **dict.fromkeys(["VERTEX_SE3:QUAT", "VERTEX_SE3:EXPMAP", "VERTEX_SE3", "VERTEX3"], 3),
}
_NO_ROTATION = re.compile(
    r"FIX|EQUIV|BR|LANDMARK\d?|(TUTORIAL_)?(VERTEX|PARAMS|CACHE)[\w:]*"
    r"|(ROBOTLASER|RAWLASER|EDGE_PROJECT)[\w:]*|(TUTORIAL_)?EDGE_\w*(XYZ?|BEARING|RANGE|SWITCH)\w*"
)
_TAG = re.compile(r"[A-Z][A-Z0-9_:]{1,39}")
_JOINED = re.compile(r"(?<=[0-9.])\s*(?=(?:TUTORIAL_|EDGE|VERTEX|FIX\b))")
_BATCH = 10_000


@dataclass
class _Records:
    """The edges of one tag. Words become numbers in batches, to save time and memory."""

    width: int
    lines: list[int] = field(default_factory=list)
    ids: list[tuple[int, int]] = field(default_factory=list)
    words: list[list[str]] = field(default_factory=list)
    tables: list[Array] = field(default_factory=list)

    def convert(self, text: Text) -> None:
        try:
            table = np.array(self.words, float)
        except ValueError:
            rows = zip(self.lines[-len(self.words) :], self.words, strict=True)
            table = np.array([[text.number(word, line) for word in row] for line, row in rows])
        self.tables.append(table.reshape(-1, self.width))
        self.words = []


def read_g2o(path: PathLike, *, weights: str = "unit") -> Problem:
    """The rotations of a pose graph, as the problem with cost Σ κ_ij ‖R_j − R_i R_ij‖².

    | Record | Treatment |
    |---|---|
    | `EDGE_SE2`, `TUTORIAL_EDGE_SE2`, `EDGE_SE3:QUAT` | read; quaternions are x y z w |
    | their `_SWITCHABLE` forms | read, with the switch on |
    | `EDGE3`, `EDGE_SE3` | read as roll, pitch and yaw |
    | `EDGE2`, `EDGE`, `ODOMETRY`, `EDGE_SE3:EXPMAP` | read with unit weights only |
    | pose vertices | not needed; a pose without an edge is left out, with a warning |
    | `FIX`, parameters, landmarks and their edges | counted in `problem.skipped` |
    | anything else | counted there too, with a warning, since it may hold a rotation |

    Translations are not used. Quaternions are normalized, with a warning if 2 % or more off.

    Args:
        path: A g2o or TORO file of at most 2 GB, which may be gzipped.
        weights: "unit" makes κ = 1. "information" takes κ from the rotation block Ω of each
            edge's information matrix: Ω itself in 2D, and 3 / (2 tr Ω⁻¹) in 3D.

    Returns:
        The problem, over the file's own node ids, which may be any integers.

    Raises:
        FermiscopeError: With the line, for a record of the wrong length, a rotation that is zero
            or not finite, a block Ω with a negative eigenvalue, 2D mixed with 3D, or no edges.
    """
    one_of("weights", weights, WEIGHTS)
    text = read_text(path)
    edges, poses, skipped = _scan(text)
    lines, ids, matrices = [], [], []
    for tag, records in edges.items():
        records.convert(text)
        table, layout = np.concatenate(records.tables), _EDGES[tag]
        matrices.append(_rotations(text, records.lines, table, layout))
        if weights == "information":
            matrices[-1] *= _precisions(text, records.lines, table, tag)[:, None, None]
        lines += records.lines
        ids += records.ids
    order = np.argsort(lines, kind="stable")
    problem = Problem(
        [ids[edge] for edge in order], np.concatenate(matrices)[order], poses=True, skipped=skipped
    )
    if unused := poses.difference(problem.nodes):
        warn(
            f"{text.name}: No edge gives the rotation of {len(unused):,} of the poses, such as "
            f"{min(unused)}. They are left out."
        )
    return problem


def _scan(text: Text) -> tuple[dict[str, _Records], set[int], Counter[str]]:
    edges: dict[str, _Records] = {}
    poses: set[int] = set()
    skipped: Counter[str] = Counter()
    unknown: list[tuple[int, str]] = []
    dimensions: dict[int, int] = {}
    for line, tag, words in _records(text):
        if layout := _EDGES.get(tag):
            dimensions.setdefault(layout.dimension, line)
            if tag not in edges:
                is_bare = len(words) == layout.ids + layout.measured
                edges[tag] = _Records(layout.measured + (0 if is_bare else layout.information))
            records = edges[tag]
            if len(words) != layout.ids + records.width:
                raise text.error(
                    f"Expected {layout.ids + records.width} numbers after {tag}, but found "
                    f"{len(words)}. If the file was cut short, write it again; or remove the line.",
                    line,
                )
            records.lines.append(line)
            records.ids.append((_node(text, words[0], line), _node(text, words[1], line)))
            records.words.append(words[layout.ids :])
            if len(records.words) == _BATCH:
                records.convert(text)
        elif tag in _POSES and words:
            dimensions.setdefault(_POSES[tag], line)
            poses.add(_node(text, words[0], line))
        else:
            skipped[tag if _TAG.fullmatch(tag) else "other"] += 1
            if not _NO_ROTATION.fullmatch(tag):
                unknown.append((line, tag))
        if len(dimensions) > 1:
            raise text.error(
                f"The file mixes dimensions: line {dimensions[2]} is in 2D, and line "
                f"{dimensions[3]} in 3D. Put each graph in a file of its own.",
                line,
            )
    if not edges:
        others = [f"{count:,} {tag}" for tag, count in skipped.most_common(3)]
        found = ", ".join([f"{len(poses):,} pose{'s' * (len(poses) != 1)}", *others])
        raise text.error(
            f"There are no edges that measure a rotation, only {found}. Give a pose graph with "
            "EDGE_SE2 or EDGE_SE3:QUAT records."
        )
    if unknown:
        warn(
            f"{text.name}, line {unknown[0][0]}: Records such as {quoted(unknown[0][1])} are not "
            f"read ({len(unknown):,} in all). Any rotation in them is missing from the result."
        )
    return edges, poses, skipped


def _records(text: Text) -> Iterator[tuple[int, str, list[str]]]:
    """(line, tag, words), whichever separators and decimal mark the writer's locale chose."""
    marks: dict[str, int] = {}
    for line, content in text.lines(comments="#%"):
        content = content.replace('"', "").replace(";", " ").upper()
        # Joining two files whose first has no final line end puts two records on a line.
        is_joined = content.find("EDGE", 1) > 0 or content.find("VERTEX", 1) > 0
        for record in _JOINED.split(content) if is_joined else [content]:
            if "," in record and re.match(r"[ ,]*[A-Z][\w:]*\s*,", record):
                record = record.replace(",", " ")
            words = record.replace(",", ".").split()
            if words and words[0] in _EDGES:
                for mark in ",.":
                    if mark in record:
                        marks.setdefault(mark, line)
                if len(marks) > 1:
                    raise text.error(
                        f"Numbers hold a comma on line {marks[',']} and a point on line "
                        f"{marks['.']}, so either could be the decimal mark. Write them with a "
                        "point and no thousands separator.",
                        line,
                    )
            if words and not words[0].startswith("//"):
                yield line, words[0], words[1:]


def _node(text: Text, word: str, line: int) -> int:
    # GTSAM's keys hold a letter in their top byte, and need all 20 digits.
    if word.isascii() and word.isdigit() and len(word) <= 20:
        return int(word)
    if re.fullmatch(r"[0-9]+\.[0-9]{3}", word):
        raise text.error(
            f"The node id {quoted(word)} seems to have a thousands separator. Remove it.", line
        )
    return text.integer(word, line)


def _require(text: Text, lines: list[int], is_good: Array | np.bool_, message: str) -> None:
    if count := np.count_nonzero(~is_good):
        more = f" {count:,} edges have this fault." if count > 1 else ""
        raise text.error(message + more, lines[int(is_good.argmin())])


def _rotations(text: Text, lines: list[int], table: Array, layout: _Layout) -> Array:
    angles = table[:, layout.dimension : layout.measured]
    remedy = "Correct the edge, or remove it."
    _require(
        text,
        lines,
        (np.abs(angles) < 1e15).all(axis=1),
        f"The rotation is not a finite number below 1e15. {remedy}",
    )
    if layout.angles == 1:
        cos, sin = np.cos(angles), np.sin(angles)
        return np.hstack([cos, -sin, sin, cos]).reshape(-1, 2, 2)
    if layout.angles == 3:
        return Rotation.from_euler("xyz", angles).as_matrix()
    norms = np.linalg.norm(angles, axis=1)
    _require(text, lines, norms > 1e-6, f"The quaternion is zero, so it is no rotation. {remedy}")
    if (is_scaled := np.abs(norms - 1) > 0.02).any():
        warn(
            f"{text.name}, line {lines[is_scaled.argmax()]}: The quaternion has the length "
            f"{norms[is_scaled][0]:.4g}, and was normalized ({is_scaled.sum():,} in all). Check "
            "that the columns are x y z qx qy qz qw."
        )
    return Rotation.from_quat(angles).as_matrix()


def _precisions(text: Text, lines: list[int], table: Array, tag: str) -> Array:
    """The weights that SE-Sync gives to rotations."""
    layout, remedy = _EDGES[tag], "Use unit weights, or correct the file."
    if table.shape[1] == layout.measured:
        raise text.error(f"The edges have no information matrix. {remedy}", lines[0])
    if not layout.has_known_order:
        raise text.error(
            f"Programs differ on what the last {layout.information} numbers of {tag} mean. Use "
            "unit weights, or write the edges as EDGE_SE2 or EDGE_SE3:QUAT.",
            lines[0],
        )
    block = table[
        :, [[-1]] if layout.dimension == 2 else [[-6, -5, -4], [-5, -3, -2], [-4, -2, -1]]
    ]
    fault = "The rotation block of the information matrix"
    is_finite = (np.abs(block) < 1e100).all(axis=(1, 2))
    _require(text, lines, is_finite, f"{fault} is not finite, or exceeds 1e100. {remedy}")
    values = np.linalg.eigvalsh(block)
    is_valid = values[:, 0] >= -1e-12 * np.abs(values[:, -1])
    _require(text, lines, is_valid, f"{fault} has a negative eigenvalue. {remedy}")
    if (is_singular := values[:, 0] <= 1e-15 * values[:, -1]).any():
        if is_singular.all():
            raise text.error(f"{fault} is singular, on every edge. {remedy}", lines[0])
        warn(
            f"{text.name}, line {lines[is_singular.argmax()]}: {fault} is singular, so the edge "
            f"has no weight ({is_singular.sum():,} in all)."
        )
    harmonic = len(block[0]) / (1 / np.where(is_singular[:, None], 1, values)).sum(axis=1)
    return np.where(is_singular, 0, harmonic / (layout.dimension - 1))
