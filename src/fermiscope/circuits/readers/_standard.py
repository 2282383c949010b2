"""The named gates of Qiskit, qelib1.inc, stdgates.inc and Amazon Braket, as steps."""

import inspect
from collections.abc import Callable
from math import pi
from typing import Any, NamedTuple

from fermiscope.circuits._gates import FIXED_GATES
from fermiscope.circuits.readers._modifiers import controlled, inverted, toffoli
from fermiscope.circuits.readers._steps import Step, moved


class Standard(NamedTuple):
    n_qubits: int
    n_angles: int
    steps: Callable[..., list[Step]]
    """From the angles. They act on qubits 0, 1, …"""


def _step(name: str, *angles: Any, on: tuple[int, ...] = (0,)) -> list[Step]:
    return [(name, on, angles)]


def _pair(name: str, *angles: Any) -> list[Step]:
    return _step(name, *angles, on=(0, 1))


def _phase(angle: Any) -> list[Step]:
    return _step("", -2 * angle, on=())


def _shift(angle: Any) -> list[Step]:
    return _step("u", 0.0, 0.0, angle)


def _about(angle: Any, azimuth: Any) -> list[Step]:
    return _step("u", angle, azimuth - pi / 2, pi / 2 - azimuth)


def _flipped(steps: list[Step], *qubits: int) -> list[Step]:
    flips = [("u", (qubit,), FIXED_GATES["x"]) for qubit in qubits]
    return [*flips, *steps, *flips]


def _with_controls(count: int, name: str) -> Standard:
    base = STANDARD[name]

    def steps(*angles: Any) -> list[Step]:
        return controlled(moved(base.steps(*angles), range(count, count + 2)), range(count))

    return Standard(count + base.n_qubits, base.n_angles, steps)


_ON_ONE: dict[str, Callable[..., list[Step]]] = {
    "id i": lambda: _phase(0.0),
    "u0": lambda length: [],
    "x": lambda: _step("u", *FIXED_GATES["x"]),
    "y": lambda: _step("u", pi, pi / 2, pi / 2),
    "z": lambda: _shift(pi),
    "h": lambda: _step("u", *FIXED_GATES["h"]),
    "s": lambda: _shift(pi / 2),
    "sdg si": lambda: _shift(-pi / 2),
    "t": lambda: _shift(pi / 4),
    "tdg ti": lambda: _shift(-pi / 4),
    "sx v": lambda: _step("X", pi / 2) + _phase(pi / 4),
    "sxdg vi": lambda: _step("X", -pi / 2) + _phase(-pi / 4),
    "rx": lambda angle: _step("X", angle),
    "ry": lambda angle: _step("Y", angle),
    "rz": lambda angle: _step("Z", angle),
    "p phase u1 phaseshift": _shift,
    "r prx": _about,
    "u2": lambda phi, lam: _step("u", pi / 2, phi, lam),
    "u u3 U": lambda theta, phi, lam: _step("u", theta, phi, lam),
    "gpi": lambda phi: _about(pi, phi) + _phase(pi / 2),
    "gpi2": lambda phi: _about(pi / 2, phi),
}
_ON_TWO: dict[str, Callable[..., list[Step]]] = {
    "cx CX cnot": lambda: _pair("cx"),
    "cz": lambda: _pair("cz"),
    "swap": lambda: _pair("swap"),
    "iswap": lambda: _pair("xx+yy", -pi, 0.0),
    "cp cphase cu1 cphaseshift": lambda angle: _pair("cp", angle),
    "cphaseshift00": lambda angle: _flipped(_pair("cp", angle), 0, 1),
    "cphaseshift01": lambda angle: _flipped(_pair("cp", angle), 0),
    "cphaseshift10": lambda angle: _flipped(_pair("cp", angle), 1),
    "rxx xx": lambda angle: _pair("XX", angle),
    "ryy yy": lambda angle: _pair("YY", angle),
    "rzz zz": lambda angle: _pair("ZZ", angle),
    "rzx": lambda angle: _pair("ZX", angle),
    "xx_plus_yy": lambda theta, beta: _pair("xx+yy", theta, beta),
    "xx_minus_yy": lambda theta, beta: _flipped(_pair("xx+yy", theta, beta), 0),
    "xy": lambda angle: _pair("xx+yy", -angle, 0.0),
    "cy": lambda: [
        *(turn := _step("u", 0.0, 0.0, -pi / 2, on=(1,))),
        *_pair("cx"),
        *inverted(turn),
    ],
    "ch": lambda: [*(turn := _step("Y", -pi / 4, on=(1,))), *_pair("cz"), *inverted(turn)],
    "cu": lambda theta, phi, lam, gamma: _shift(gamma) + STANDARD["cu3"].steps(theta, phi, lam),
    "ecr": lambda: [
        *_shift(pi / 2),
        *_step("X", pi / 2, on=(1,)),
        *_pair("cx"),
        *_step("u", *FIXED_GATES["x"]),
    ],
}
_ON_THREE: dict[str, Callable[..., list[Step]]] = {
    "ccx ccnot": lambda: toffoli(0, 1, 2),
    "cswap": lambda: [("cx", (2, 1), ()), *toffoli(0, 1, 2), ("cx", (2, 1), ())],
}
_ON_NONE: dict[str, Callable[..., list[Step]]] = {"gphase global_phase": _phase}

STANDARD: dict[str, Standard] = {
    name: Standard(n_qubits, len(inspect.signature(steps).parameters), steps)
    for n_qubits, table in enumerate([_ON_NONE, _ON_ONE, _ON_TWO, _ON_THREE])
    for names, steps in table.items()
    for name in names.split()
}
STANDARD |= {
    "c" + name: _with_controls(1, name) for name in ("rx", "ry", "rz", "u3", "sx", "v", "s", "sdg")
}
STANDARD |= {
    "c3x": _with_controls(3, "x"),
    "c4x": _with_controls(4, "x"),
    "c3sqrtx": _with_controls(3, "sx"),
}


def _relative_toffoli(*words: str) -> list[Step]:
    """A digit is a CX from that qubit to the last one, on which the other gates act."""
    target = 1 + max(int(word) for word in words if word.isdigit())
    steps: list[Step] = []
    for word in words:
        is_cx = word.isdigit()
        steps += (
            _step("cx", on=(int(word), target))
            if is_cx
            else moved(STANDARD[word].steps(), [target])
        )
    return steps


STANDARD["rccx"] = Standard(3, 0, lambda: _relative_toffoli(*"h t 1 tdg 0 t 1 tdg h".split()))  # noqa: SIM905
STANDARD["rc3x"] = Standard(
    4,
    0,
    lambda: _relative_toffoli(*"h t 2 tdg h 0 t 1 tdg 0 t 1 tdg h t 2 tdg h".split()),  # noqa: SIM905
)
