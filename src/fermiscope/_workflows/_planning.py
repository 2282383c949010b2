"""One way to call every method, for a number of shots or for a target error."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fermiscope import plans
from fermiscope._support.checks import one_of, positive_number, set_fields, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import resolve_seed
from fermiscope.noise._channels import Noise, as_noise
from fermiscope.operators._conservation import warn_if_interleaved
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._plan import Plan

METHODS = sorted(name.replace("_", "-") for name in plans.__all__)  # type: ignore[attr-defined]


def make_plan(
    hamiltonian: object,
    *,
    method: str = "matchgate",
    shots: int | None = None,
    error: float | None = None,
    settings: int | None = None,
    sector: Sector | None = None,
    noise: Noise | str | None = None,
    seed: int | None = None,
    **options: Any,
) -> Plan:
    """A plan by any method, for a Hamiltonian or for a number of modes.

    Args:
        hamiltonian: ours or another library's, or just the number of modes for a random plan.
        method: a function of `fermiscope.plans`, with hyphens for underscores.
        shots: the total. Give this or `error`.
        error: the standard error to reach in the energy. The shots follow from the variance on
            the ground state, or above 20 modes on a proxy. It is exact where it can be.
        settings: the number of circuits of a random plan, and the most that a design may have.
        sector: in place of the Hamiltonian's own.
        noise: what the device is expected to have. It counts in the prediction, and in the design
            of the methods that can allow for it. A plan for one Hamiltonian then spends some of
            its shots on calibrating the readout.
        seed: makes the plan repeatable.
        options: further arguments of the method.

    Returns:
        The plan, for `fs.run`, `fs.simulate` or `fs.Experiment.create`.

    Raises:
        FermiscopeError: unless just one of `shots` and `error` is given; for an option that the
            method lacks; or if the error cannot be reached within 10¹² shots or the settings.

    Example:
        >>> import fermiscope as fs
        >>> fs.make_plan(fs.hubbard(2), method="matchgate", shots=10_000, seed=1).shots
        10000
    """
    build = getattr(plans, one_of("method", method, METHODS).replace("-", "_"))
    if (shots is None) == (error is None):
        raise FermiscopeError(
            "Give either shots (--shots) or a target error (--error)"
            + (", not both." if error else ".")
        )
    operator = None if isinstance(hamiltonian, numbers.Integral) else as_hamiltonian(hamiltonian)
    if operator is not None and sector is not None:
        operator = replace(operator, sector=sector)
        warn_if_interleaved(operator)
    channel = as_noise(noise)
    hints = {"sector": operator.sector if operator is not None else sector, "noise": channel}
    hints["seed"] = resolve_seed(seed)  # type: ignore[assignment]
    most = math.inf
    if settings is not None and "settings" in inspect.signature(build).parameters:
        options["settings"] = settings
    elif settings is not None:
        most, settings = whole_number("settings", settings, least=1), None
    sized = _sizer(method, build, hamiltonian if operator is None else operator, hints, options)
    if shots is not None:
        plan = sized(shots=shots)
    elif operator is None:
        raise FermiscopeError("A target error is that of an energy. Give a Hamiltonian, or shots.")
    else:
        from fermiscope._workflows._prediction import plan_for_error

        target, calibrate = positive_number("error", error), "calibration_shots" not in options
        plan = plan_for_error(sized, operator, target, channel, settings, calibrate=calibrate)
    if plan.n_settings > most:
        raise FermiscopeError(
            f"This {method} plan needs {plan.n_settings:,} settings, and {most:,} are allowed. "
            "Allow more, or use another method."
        )
    if getattr(operator, "origin", None) is not None:
        set_fields(plan, _hamiltonian=operator)  # So that chemistry can tell other orbitals.
    return plan


def _sizer(
    method: str,
    build: Callable[..., Plan],
    target: Operator | object,
    hints: dict[str, Any],
    options: dict[str, Any],
) -> Callable[..., Plan]:
    """A method's first parameter is `n_modes` or `hamiltonian`. It gets the hints that it names."""
    first, *accepted = inspect.signature(build).parameters
    if unknown := [name for name in options if name not in accepted]:
        raise FermiscopeError(
            f"The method {method} has no option {unknown[0]}. It takes: {', '.join(accepted)}."
        )
    if first == "n_modes" and isinstance(target, Operator):
        target = target.n_modes
    elif first != "n_modes" and not isinstance(target, Operator):
        raise FermiscopeError(f"The method {method} is designed for a Hamiltonian. Give one.")
    keywords = {name: hint for name, hint in hints.items() if name in accepted} | options
    return lambda **size: build(target, **(keywords | size))
