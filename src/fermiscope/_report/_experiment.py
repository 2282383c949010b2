"""The report of one experiment."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

from fermiscope import __version__
from fermiscope._estimate import _diagnosis
from fermiscope._estimate._result import Result
from fermiscope._report import _plots
from fermiscope._report._page import heading, page, paragraph, picture, table, warning
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning, warn
from fermiscope.operators._operator import Operator


def experiment_report(
    result: Result, hamiltonian: Operator | None, *, exact_energy: float | None, title: str
) -> str:
    plan = result.plan
    summary = (
        f"{result.shots:,} shots in {plan.n_settings:,} {plan.method} settings, on {plan.n_modes} "
        f"modes{f' ({plan.sector})' if plan.sector else ''}. Mitigation: {result.mitigation}. "
        "Numbers are given ± one standard error, and plots show 95 % intervals."
    )
    missing = int(result._estimator.data.missing.sum())
    sections: dict[str, Callable[[], Iterator[str]]] = {
        "Energy": lambda: _energy(result, hamiltonian, exact_energy),
        "One-particle density matrix": lambda: _rdm(result),
        "Natural occupations": lambda: _occupations(result),
        "Damping factors": lambda: _damping(result),
        "Drift": lambda: _drift(result),
    }
    parts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FermiscopeWarning)
        if missing:
            warn(f"The experiment is incomplete: {missing:,} of the planned shots are missing.")
        if message := _diagnosis.contradiction(result._estimator.data):
            warn(message)
        for name, section in sections.items():
            try:
                body = list(section())
            except FermiscopeError as error:
                reason = paragraph(f"Not shown. {error}")
                body = [] if reason in parts else [reason]
            parts += [heading(name), *body] if body else []
    ours = (str(found.message) for found in caught if found.category is FermiscopeWarning)
    notes = map(warning, dict.fromkeys(ours))
    footer = paragraph(f"fermiscope {__version__}, plan {plan.hash[:12]}.")
    return page(f"fermiscope: {title}", [paragraph(summary), *notes, *parts, footer])


def _energy(result: Result, hamiltonian: Operator | None, exact: float | None) -> Iterator[str]:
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
    yield picture(_plots.energy_plot(raw, mitigated, exact), "Energy against the number of shots")


def _rdm(result: Result) -> Iterator[str]:
    rdm = result.rdm(1)
    yield paragraph(
        f"D[p,q] = ⟨a†p aq⟩, with trace {rdm.value.trace().real:.4f}. The largest standard error "
        f"of an element is {rdm.stderr.max():.2g}. The colours are logarithmic beyond ±0.01."
    )
    yield picture(_plots.rdm_plot(rdm.value), "The real and imaginary parts of the 1-RDM")


def _occupations(result: Result) -> Iterator[str]:
    mitigated = result.natural_occupations() if result.mitigation != "none" else None
    figure = _plots.occupations_plot(result.raw.natural_occupations(), mitigated)
    yield paragraph("The eigenvalues of that matrix. Those of a true state lie between 0 and 1.")
    yield picture(figure, "Natural occupations, largest first")


def _damping(result: Result) -> Iterator[str]:
    factors = result.damping()
    if result.mitigation not in ("none", "device"):
        words, columns = "which was divided out", {"Factor": factors}
    else:
        columns = {"Factor": _diagnosis.total_damping(result._estimator.data)}
        words = "which was left in"
        if result.mitigation == "device":
            words = "and the device's calibration accounts for all but the rest. Both were removed"
            columns["Rest"] = factors
    if shown := columns["Factor"]:
        yield paragraph(f"Noise damped each class of terms by its factor, {words}.")
        rows = [(name, *(str(c.get(name, "")) for c in columns.values())) for name in shown]
        yield table(["Terms", *columns], rows)
        yield picture(_plots.damping_plot(shown), "The damping factor of each class of terms")


def _drift(result: Result) -> Iterator[str]:
    parts = _diagnosis.drift(result._estimator.data)
    if len(parts) > 1:
        yield paragraph(
            "The same factors from stretches of batches, in the order that they arrived. A trend "
            "is drift of the device. A stretch near 0 may have the wrong bit order."
        )
        yield picture(_plots.drift_plot(parts), "The damping factors of each stretch of batches")
