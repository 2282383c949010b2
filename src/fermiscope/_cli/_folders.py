"""What commands say of an experiment with any number of arms."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fermiscope._cli._answers import Rows, counted, describe_plan

if TYPE_CHECKING:
    from fermiscope._experiment._store import Store


def describe_folder(store: "Store", taken: Mapping[str, Any]) -> tuple[dict[str, Any], Rows]:
    """`taken` has the Shots of each arm, or just their `shots_per_setting`."""
    record, rows = describe_plan(store.plan)
    arms, n_short = [], 0
    for arm in (arm for arm in store.arms if arm.name in taken):
        counts = getattr(taken[arm.name], "shots_per_setting", taken[arm.name])
        lacking = (arm.plan.shots_per_setting - counts).clip(min=0)
        n_short += int((lacking > 0).sum())
        arms.append(
            {"name": arm.name, "role": arm.role, "round": arm.round, "shots": int(counts.sum())}
            | {"planned_shots": arm.plan.shots, "missing_shots": int(lacking.sum())}
        )
    for key in ("shots", "planned_shots", "missing_shots"):
        record[key] = sum(arm[key] for arm in arms)  # type: ignore[misc]
    if len(arms) > 1:
        record |= {"settings": sum(arm.plan.n_settings for arm in store.arms), "arms": arms}
        size = f"{counted(record['planned_shots'], 'shot')} in {len(arms)} arms"
        rows = [rows[0], ("Plan", f"{store.plan.method}, {size}")]
    missing = record["missing_shots"]
    lack = f"; {missing:,} are missing from {counted(n_short, 'setting')}" if missing else ""
    return record, [*rows, ("Shots", f"{record['shots']:,}{lack}")]
