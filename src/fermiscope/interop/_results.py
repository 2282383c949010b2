"""What the results of all samplers come down to: a table of bits for each circuit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fermiscope._formats.counts._outcomes import Outcomes
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots


def setting_numbers(settings: Sequence[int] | None, n_circuits: int, plan: Plan) -> list[int]:
    numbers = range(plan.n_settings) if settings is None else settings
    if len(numbers) != n_circuits:
        raise FermiscopeError(
            f"The result has {n_circuits} circuits for {len(numbers)} settings. List the setting "
            "of each circuit, with settings=."
        )
    return [whole_number("A setting", number, most=plan.n_settings - 1) for number in numbers]


def shots_from_tables(tables: list[Array], plan: Plan, settings: Sequence[int] | None) -> Shots:
    """tables[c][t, j] is what qubit j gave in shot t of circuit c."""
    outcomes = Outcomes(plan, lambda message, _: FermiscopeError(message))
    for index, setting in enumerate(setting_numbers(settings, len(tables), plan)):
        digits, ones = tables[index].astype(np.uint8) + ord("0"), np.ones(len(tables[index]), int)
        if not outcomes.add_arrays(setting * ones, digits, ones):
            raise FermiscopeError(
                f"Circuit {index} must give {plan.n_qubits} bits of 0 or 1 in each shot, but it "
                f"gave {digits.shape[1]} values. Check that the result belongs to this plan."
            )
    return outcomes.to_shots("left", "The result")
