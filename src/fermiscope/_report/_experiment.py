"""The report of one experiment."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from fermiscope import __version__
from fermiscope._estimate import _diagnosis
from fermiscope._estimate._result import Result
from fermiscope._estimate.estimators._estimator import ArmEstimator
from fermiscope._report import _mitigation, _plots
from fermiscope._report._page import Part, Picture, heading, page, paragraph, table, warning
from fermiscope._support.checks import one_of
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning, warn
from fermiscope._workflows.measuring._reading import OverRounds
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._shots import Shots, warnings_of

Section = Callable[[], Iterator[Part]]


def experiment_report(
    result: Result,
    hamiltonian: Operator | None,
    *,
    exact_energy: float | None,
    title: str,
    tables: Iterable[tuple[str, Sequence[str], Sequence[Sequence[str]]]] = (),
) -> str:
    plan, gates = result.plan, result.gate_mitigation
    summary = (
        f"{result.shots:,} shots in {plan.n_settings:,} {plan.method} settings, on {plan.n_modes} "
        f"modes{f' ({plan.sector})' if plan.sector else ''}. Mitigation: {result.mitigation}"
        f"{'' if gates == 'none' else f', then {gates}'}. "
        "Numbers are given ± one standard error, and plots show 95 % intervals."
    )
    parts: list[Part] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FermiscopeWarning)
        for message in _doubts(result):
            warn(message)
        for name, section in _sections(result, hamiltonian, exact_energy).values():
            try:
                body = list(section())
            except FermiscopeError as error:
                reason = paragraph(f"Not shown. {error}")
                body = [] if reason in parts else [reason]
            parts += [heading(name), *body] if body else []
    for name, header, rows in tables:
        parts += [heading(name), table(header, rows)]
    ours = (str(found.message) for found in caught if found.category is FermiscopeWarning)
    notes = map(warning, dict.fromkeys(ours))
    footer = paragraph(f"fermiscope {__version__}, plan {plan.hash[:12]}.")
    return page(f"fermiscope: {title}", [paragraph(summary), *notes, *parts, footer])


def figure_of(result: Result, name: str, hamiltonian: Operator | None, exact: float | None) -> Any:
    """One figure of the report."""
    sections = _sections(result, hamiltonian, exact)
    if name == "energy" and hamiltonian is None:
        raise FermiscopeError("This Result does not know its Hamiltonian. Give it as hamiltonian=.")
    _, section = sections[one_of("The plot", name, sections)]
    for part in section():
        if isinstance(part, Picture):
            return part.figure
    raise FermiscopeError(f'This experiment has nothing to show for "{name}".')


def _sections(
    result: Result, hamiltonian: Operator | None, exact: float | None
) -> dict[str, tuple[str, Section]]:
    """By the name of its plot, the heading and the content of each."""
    of_state: dict[str, tuple[str, Section]] = {
        "rdm": ("One-particle density matrix", partial(_rdm, result)),
        "occupations": ("Natural occupations", partial(_occupations, result)),
    }
    if isinstance(result._estimator, OverRounds):
        assert hamiltonian is not None
        given = result, hamiltonian, exact
        return {
            "energy": ("Energy after each step", partial(_mitigation.steps, *given)),
            "extrapolation": ("Extrapolation", partial(_mitigation.extrapolation, *given)),
            "budget": ("Error budget", partial(_mitigation.budget, *given)),
            **of_state,
        }
    return {
        "energy": ("Energy", partial(_energy, result, hamiltonian, exact)),
        **of_state,
        "damping": ("Damping factors", partial(_damping, result)),
        "drift": ("Drift", partial(_drift, result)),
    }


def _doubts(result: Result) -> Iterator[str]:
    if isinstance(result._estimator, OverRounds):
        yield from result._estimator.messages
        return
    data = _shots(result)
    yield from warnings_of(data)
    if missing := int(data.missing.sum()):
        yield f"The experiment is incomplete: {missing:,} of the planned shots are missing."
    if message := _diagnosis.contradiction(data):
        yield message


def _shots(result: Result) -> Shots:
    assert isinstance(result._estimator, ArmEstimator)
    return result._estimator.data


def _energy(result: Result, hamiltonian: Operator | None, exact: float | None) -> Iterator[Part]:
    if hamiltonian is None:
        return
    mitigated = result.convergence(hamiltonian) if result.mitigation != "none" else None
    raw = result.raw.convergence(hamiltonian)
    rows = []
    for label, curve in (("Raw", raw), ("Mitigated", mitigated)):
        if curve:
            last = curve[-1][1]
            rows.append(
                [label, str(last), *([] if exact is None else [f"{last.value - exact:+.2g}"])]
            )
    header = ["Estimate", "Energy"]
    if exact is not None:
        header.append("Minus exact")
        rows.append(["Exact ground state", f"{exact:.6f}", ""])
    yield table(header, rows)
    yield Picture(_plots.energy_plot(raw, mitigated, exact), "Energy against the number of shots")


def _rdm(result: Result) -> Iterator[Part]:
    is_summed = _only_sums_spins(result)
    rdm = result.spin_summed_rdm(1) if is_summed else result.rdm(1)
    yield paragraph(
        f"D[p,q] = {'Re ' * is_summed}⟨a†p aq⟩{', summed over spin' * is_summed}, with trace "
        f"{rdm.value.trace().real:.4f}. The largest error of an element is {rdm.error.max():.2g}. "
        "The colours are logarithmic beyond ±0.01."
    )
    yield Picture(_plots.rdm_plot(rdm.value.real if is_summed else rdm.value), "The 1-RDM")


def _occupations(result: Result) -> Iterator[Part]:
    is_summed = _only_sums_spins(result)
    raw, last = (each.natural_occupations(spin_summed=is_summed) for each in (result.raw, result))
    figure = _plots.occupations_plot(raw, None if result.raw is result else last, 1 + is_summed)
    yield paragraph(
        f"The eigenvalues of that matrix. Those of a true state lie between 0 and {1 + is_summed}."
        + " These shots show only its real part, which is all of it for a real state." * is_summed
    )
    yield Picture(figure, "Natural occupations, largest first")


def _only_sums_spins(result: Result) -> bool:
    return result.plan.score is not None and result.plan.n_modes % 2 == 0


def _damping(result: Result) -> Iterator[Part]:
    factors = result.damping()
    if result.mitigation not in ("none", "device"):
        words, columns = "which was divided out", {"Factor": factors}
    else:
        columns = {"Factor": _diagnosis.total_damping(_shots(result))}
        words = "which was left in"
        if result.mitigation == "device":
            words = "and the device's calibration accounts for all but the rest. Both were removed"
            columns["Rest"] = factors
    if shown := columns["Factor"]:
        yield paragraph(f"Noise damped each class of terms by its factor, {words}.")
        rows = [(name, *(str(c.get(name, "")) for c in columns.values())) for name in shown]
        yield table(["Terms", *columns], rows)
        yield Picture(_plots.damping_plot(shown), "The damping factor of each class of terms")


def _drift(result: Result) -> Iterator[Part]:
    parts = _diagnosis.drift(_shots(result))
    if len(parts) > 1:
        yield paragraph(
            "The same factors from stretches of batches, in the order that they arrived. A trend "
            "is drift of the device. A stretch near 0 may have the wrong bit order."
        )
        yield Picture(_plots.drift_plot(parts), "The damping factors of each stretch of batches")
