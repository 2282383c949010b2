"""Inverses and controlled forms of steps, whose angles may depend on parameters."""

from collections.abc import Sequence
from math import pi

from fermiscope.circuits._gates import FIXED_GATES, NAMES
from fermiscope.circuits.readers._steps import Step, require_size


def inverted(steps: Sequence[Step]) -> list[Step]:
    undone: list[Step] = []
    for name, qubits, angles in reversed(steps):
        if name == "u":
            angles = (-angles[0], -angles[2], -angles[1])
        elif name == "sqrt-iswap":
            name, angles = "xx+yy", (pi / 2, 0.0)
        elif angles:
            angles = (-angles[0], *angles[1:])
        undone.append((name, qubits, angles))
    return undone


def controlled(
    steps: list[Step], controls: Sequence[int], values: Sequence[int] = ()
) -> list[Step]:
    """The steps, where each control holds its value, or 1 if none is given."""
    if len(controls) > 2:  # Each control doubles a rotation, but multiplies other gates by more.
        steps = [turn for step in steps for turn in as_rotations(step)]
        require_size(len(steps) * 2 ** min(len(controls), 64))
    for control in reversed(controls):
        result: list[Step] = []
        for step in steps:
            result += _with_control(step, control)
            require_size(len(result))
        steps = result
    zeros = [qubit for qubit, value in zip(controls, values, strict=False) if not value]
    flips = [("u", (qubit,), FIXED_GATES["x"]) for qubit in zeros]
    return [*flips, *steps, *flips]


def as_rotations(step: Step) -> list[Step]:
    """A step as rotations about Pauli words."""
    name, qubits, angles = step
    if name not in NAMES:
        return [step]
    first, second = qubits[:1], qubits[1:]
    if name == "u":
        theta, phi, lam = angles
        turns = [("Z", first, (lam,)), ("Y", first, (theta,)), ("Z", first, (phi,))]
        return [turn for turn in (*turns, ("", (), (-phi - lam,))) if turn[2] != (0,)]
    if name == "swap":
        return [("", (), (-pi / 2,)), *((2 * axis, qubits, (pi / 2,)) for axis in "XYZ")]
    if name in ("xx+yy", "sqrt-iswap"):
        theta, beta = angles or (-pi / 2, 0.0)
        turns = [("XX", qubits, (theta / 2,)), ("YY", qubits, (theta / 2,))]
        return [("Z", first, (beta,)), *turns, ("Z", first, (-beta,))]
    half, axis = (angles[0] if angles else pi) / 2, "X" if name == "cx" else "Z"
    singles = [("Z", first, (half,)), (axis, second, (half,))]
    return [("", (), (-half,)), *singles, ("Z" + axis, qubits, (-half,))]


def toffoli(a: int, b: int, target: int) -> list[Step]:
    """With the usual six CX gates."""

    def t(qubit: int, sign: int = 1) -> Step:
        return ("u", (qubit,), (0.0, 0.0, sign * pi / 4))

    h = ("u", (target,), FIXED_GATES["h"])
    from_a, from_b, across = (("cx", pair, ()) for pair in ((a, target), (b, target), (a, b)))
    half = [from_b, t(target, -1), from_a, t(target)]
    return [h, *half, *half, h, t(b), across, t(a), t(b, -1), across]


def _with_control(step: Step, control: int) -> list[Step]:
    name, qubits, angles = step
    pair = (control, *qubits)
    if name not in NAMES:  # exp(−iθP/2) on the projector (1 − Z)/2
        return [(name, qubits, (angles[0] / 2,)), ("Z" + name, pair, (-angles[0] / 2,))]
    if name == "cx":
        return toffoli(*pair)
    if name != "u":
        return [part for turn in as_rotations(step) for part in _with_control(turn, control)]
    theta, phi, lam = angles
    if angles in (FIXED_GATES["x"], FIXED_GATES["z"]):
        return [("cx" if theta else "cz", pair, ())]
    if theta == 0:
        return [("cp", pair, (phi + lam,))]
    return [
        ("u", (control,), (0.0, 0.0, (lam + phi) / 2)),
        ("u", qubits, (0.0, 0.0, (lam - phi) / 2)),
        ("cx", pair, ()),
        ("u", qubits, (-theta / 2, 0.0, -(phi + lam) / 2)),
        ("cx", pair, ()),
        ("u", qubits, (theta / 2, phi, 0.0)),
    ]
