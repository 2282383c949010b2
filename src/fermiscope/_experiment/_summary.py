"""What an experiment holds, as rows of text."""

from __future__ import annotations

from collections.abc import Mapping

from fermiscope._experiment._store import Store
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.summary import Table
from fermiscope.plans._core._plan import plan_rows
from fermiscope.plans._core._shots import Shots, warnings_of

_ARMS_SHOWN = 24


def summary(store: Store) -> list[Table]:
    """Damage is told, not raised: looking at a folder must not fail."""
    try:
        data, operator = store.read_all(), store.hamiltonian
    except FermiscopeError as error:
        return [[*plan_rows(store.plan), ("Damaged", str(error))]]
    rows = list(plan_rows(store.plan))
    if len(data) > 1:
        planned = sum(arm.plan.shots for arm in store.arms)
        rows = [row for row in rows if row[0] in ("Method", "Qubits", "Sector")]
        rows += [("Arms", f"{len(data):,}"), ("Planned shots", f"{planned:,}")]
    missing = sum(int(shots.missing.sum()) for shots in data.values())
    taken = f"{sum(shots.shots for shots in data.values()):,}"
    rows.append(("Shots", f"{taken}; {missing:,} are missing" if missing else taken))
    rows.append(("Hamiltonian", "none" if operator is None else type(operator).__name__))
    warnings = dict.fromkeys(text for shots in data.values() for text in warnings_of(shots))
    return [rows, _arm_rows(data) if len(data) > 1 else [], [("Warning", w) for w in warnings]]


def _arm_rows(data: Mapping[str, Shots]) -> Table:
    rows: list[tuple[str, ...]] = [("Arm", "Role", "Round", "Method", "Settings", "Shots")]
    for shots in list(data.values())[:_ARMS_SHOWN]:
        arm = shots.arm
        assert arm is not None
        size = f"{arm.plan.n_settings:,}", f"{shots.shots:,} of {arm.plan.shots:,}"
        rows.append((arm.name, arm.role, str(arm.round), arm.plan.method, *size))
    if len(data) > _ARMS_SHOWN:
        rows.append((f"and {len(data) - _ARMS_SHOWN:,} more", *[""] * 5))
    return rows
