"""Circuits as OpenQASM 2, OpenQASM 3, and the OpenQASM 3 that Amazon Braket loads."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._angles import FUNCTIONS, call, evaluate, formula, parameter

_HEADS = {
    "2": 'OPENQASM 2.0;\ninclude "qelib1.inc";\n',
    "3": 'OPENQASM 3.0;\ninclude "stdgates.inc";\n',
    "braket": "OPENQASM 3.0;\n",
}
# Some copies of qelib1.inc define rxx and rzz, and others do not. So ours have other names.
_DEFINITIONS = {
    "sqrt-iswap": """gate sqrt_iswap a, b {
  rx(pi/2) a; rx(pi/2) b; cx a, b;
  rx(-pi/4) a; rz(-pi/4) b;
  cx a, b; rx(-pi/2) a; rx(-pi/2) b;
}
""",
    "xx+yy": """gate xx_plus_yy(angle0, angle1) a, b {
  rz(angle1) a; rx(pi/2) a; rx(pi/2) b; cx a, b;
  rx(angle0/2) a; rz(angle0/2) b;
  cx a, b; rx(-pi/2) a; rx(-pi/2) b; rz(-angle1) a;
}
""",
    "rxx": "gate xx_rotation(angle0) a, b { cx a, b; rx(angle0) a; cx a, b; }\n",
    "ryy": "gate yy_rotation(angle0) a, b { cy a, b; ry(angle0) a; cy a, b; }\n",
    "rzz": "gate zz_rotation(angle0) a, b { cx a, b; rz(angle0) b; cx a, b; }\n",
}
# {0} and {1} are a gate's qubits, and the fields after them its angles.
_LINES = {
    "3": {
        "u": "u3({2}, {3}, {4}) {0};\n",
        "cz": "cz {0}, {1};\n",
        "cx": "cx {0}, {1};\n",
        "swap": "swap {0}, {1};\n",
        "sqrt-iswap": "sqrt_iswap {0}, {1};\n",
        "cp": "cp({2}) {0}, {1};\n",
        "xx+yy": "xx_plus_yy({2}, {3}) {0}, {1};\n",
        **{f"r{axes}": axes + "_rotation({2}) {0}, {1};\n" for axes in ("xx", "yy", "zz")},
    }
}
_LINES["2"] = _LINES["3"] | {
    "swap": "cx {0}, {1};\ncx {1}, {0};\ncx {0}, {1};\n",  # The standard qelib1.inc has no swap.
    "cp": "cu1({2}) {0}, {1};\n",
}
_LINES["braket"] = _LINES["3"] | {
    "u": "U({2}, {3}, {4}) {0};\n",
    "cx": "cnot {0}, {1};\n",
    "sqrt-iswap": "xy(pi/2) {0}, {1};\n",
    "cp": "cphaseshift({2}) {0}, {1};\n",
    "xx+yy": "rz({3}) {0};\nxy(-({2})) {0}, {1};\nrz(-({3})) {0};\n",
    **{f"r{axes}": axes + "({2}) {0}, {1};\n" for axes in ("xx", "yy", "zz")},
}
_QUARTER_TURNS = {0.0: "0", math.pi / 2: "pi/2", -math.pi / 2: "-pi/2", math.pi: "pi"}


def to_qasm(
    n: int,
    gates: Sequence[tuple[Any, ...]],
    parameters: Sequence[str],
    dialect: str,
    measure: bool,
    barriers: bool,
) -> str:
    """With `barriers`, one follows each two-qubit gate, so that no compiler cancels a fold."""
    if parameters and dialect == "2":
        raise FermiscopeError(
            "OpenQASM 2 has no parameters. Write version 3, or call circuit.bind(values) first."
        )
    used = set() if dialect == "braket" else {gate[0] for gate in gates}
    parts = [_HEADS[dialect], *(text for name, text in _DEFINITIONS.items() if name in used)]
    if parameters:
        # The prefix keeps a name clear of keywords and gates, and the number keeps the order.
        digits = len(str(len(parameters) - 1))
        words = [
            f"p{i:0{digits}}_{re.sub('[^A-Za-z0-9]+', '_', name)}"
            for i, name in enumerate(parameters)
        ]
        parts += [f"input float[64] {word};\n" for word in words]
        symbols = dict(zip(parameters, map(parameter, words), strict=True))
        gates = [tuple(evaluate(part, symbols, _function) for part in gate) for gate in gates]
    if dialect == "2":
        parts += [f"qreg q[{n}];\n", f"creg c[{n}];\n" * bool(measure)]
    else:
        parts += [f"qubit[{n}] q;\n", f"bit[{n}] c;\n" * bool(measure)]
    parts += [_line(gate, dialect, barriers) for gate in gates]
    if measure:
        line = "measure q[{0}] -> c[{0}];\n" if dialect == "2" else "c[{0}] = measure q[{0}];\n"
        parts += map(line.format, range(n))
    return "".join(parts)


def _function(name: str) -> Any:
    return lambda argument: call(name, argument)


@lru_cache(maxsize=4096)
def _line(gate: tuple[Any, ...], dialect: str, barriers: bool) -> str:
    name, p, *rest = gate
    q, *angles = (p, *rest) if name == "u" else rest
    texts = (formula(angle, _word, _number) for angle in angles)
    line = _LINES[dialect][name].format(f"q[{p}]", f"q[{q}]", *texts)
    return line + f"barrier q[{p}], q[{q}];\n" if barriers and p != q else line


def _word(name: str) -> str:
    return "arc" + name[1:] if name in FUNCTIONS and name[0] == "a" else name


def _number(angle: float) -> str:
    text = _QUARTER_TURNS.get(angle) or repr(angle)
    return text if "." in text else text.replace("e", ".0e")  # Version 2 insists on the point.
