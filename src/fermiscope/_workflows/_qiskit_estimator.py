"""Our plans and estimates behind Qiskit's EstimatorV2 interface."""

from __future__ import annotations

import hashlib
import inspect
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fermiscope import plans
from fermiscope._devices._execute import machine_of
from fermiscope._devices._run import run
from fermiscope._estimate._choice import estimate
from fermiscope._support.checks import Array, one_of, positive_number, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope._support.streams import resolve_seed
from fermiscope._support.tables import load
from fermiscope._workflows._measure import measure
from fermiscope._workflows._planning import make_plan
from fermiscope._workflows._recognition import is_same, molecular_form
from fermiscope.circuits._import import as_preparation
from fermiscope.noise._device import Device
from fermiscope.operators import PauliSum, Sector
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.plans._core._plan import Plan

_primitives = require("qiskit.primitives", purpose="QiskitEstimator", extra="qiskit")

_SLACK = 1.15
"""An error bar is itself uncertain, so one this much above its target is not measured again."""
_FEWEST_A_MODE_SQUARED = 100
"""With fewer shots than so many times n², a twin's arms could not all be run."""


class _Found(NamedTuple):
    """Each array is indexed by [circuit, observable]."""

    values: Array
    stderrs: Array
    errors: Array
    shots: int


class QiskitEstimator(_primitives.BaseEstimatorV2):  # type: ignore[name-defined]
    """An `EstimatorV2` that plans, runs and mitigates with fermiscope.

    Observables are read as Jordan-Wigner images, with spin up on the first half of the qubits. One
    that is a real molecular Hamiltonian goes through `measure`, which removes the noise of the
    gates too, and its `stds` include the systematic error. Any other goes through `run` and
    `estimate`. A circuit may be transpiled, and all parameter values of a PUB share their jobs.

    Args:
        sampler: A Qiskit `SamplerV2` or backend, or any other sampler of `run`.
        sector: The particle numbers that every circuit conserves. With them, symmetry removes the
            noise. Leave them out if the ansatz does not conserve them.
        method: That of `make_plan`. By default "tailored" for a molecular Hamiltonian, and for
            other observables "matchgate" with a sector and "qubitwise" without.
        shots: The total for each set of parameter values. When a precision is asked for, it is
            the first try, and the state is measured again with more if that falls short.
        max_shots: The most that a precision may cost, for one set of parameter values.
        mitigation: That of `estimate`.
        seed: For the plans. The same settings are used at every step of an optimizer.
        plan_options: Further keywords for `make_plan`.
        run_options: Further keywords for `run`.
        hamiltonian: What an observable that equals it stands for. It is needed only if that is not
            recognized, as one with complex or unrestricted orbitals is not.
        gate_mitigation: That of `measure`, then for every observable. By default it is "auto" for
            a molecular Hamiltonian, unless `method`, `mitigation` or `plan_options` is given, the
            circuit cannot be imported, or `shots` is below 100 n² for n qubits.
        default_precision: The standard error to reach, if neither `run` nor the PUB gives one.
        folder: Where every shot is kept, in one experiment for each measurement, numbered in
            order. The same program, run again, finds its shots there and pays only for the rest.

    Raises:
        FermiscopeError: If the sampler or an option is not valid.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        sector: Sector | None = None,
        method: str | None = None,
        shots: int = 100_000,
        max_shots: int = 10**8,
        mitigation: str | None = None,
        seed: int | None = None,
        plan_options: Mapping[str, Any] | None = None,
        run_options: Mapping[str, Any] | None = None,
        hamiltonian: object = None,
        gate_mitigation: object = None,
        default_precision: float | None = None,
        folder: str | PathLike[str] | None = None,
    ) -> None:
        # A machine keeps its placement and its compiled circuits from one evaluation to the next.
        self._sampler = sampler if isinstance(sampler, Device) else machine_of(sampler)
        self._shots = whole_number("shots", shots, least=1)
        self._max_shots = whole_number("max_shots", max_shots, least=1)
        self._precision = _checked_precision(default_precision)
        self._hamiltonian = None if hamiltonian is None else as_hamiltonian(hamiltonian)
        self._sector, self._method, self._mitigation = sector, method, mitigation
        self._plan_options, self._run_options = dict(plan_options or {}), dict(run_options or {})
        folder = self._run_options.pop("folder", folder)
        self._folder = None if folder is None else Path(folder)
        # A program can only resume if it makes the same plans again.
        self._seed = resolve_seed(0 if seed is None and folder is not None else seed)
        self._gate_mitigation = gate_mitigation
        self._is_automatic = (
            method in (None, "tailored")
            and not (mitigation or plan_options)
            and self._run_options.keys() <= {"qubits"}
        )
        methods = {name.replace("_", "-"): name for name in dir(plans)}
        self._plain = one_of("method", method or ("matchgate" if sector else "qubitwise"), methods)
        # A method takes a number of modes if it serves any observable, and else the observable.
        build = getattr(plans, methods[self._plain])
        self._serves_all = "n_modes" in inspect.signature(build).parameters
        self._plans: dict[Any, Plan] = {}
        self._forms: dict[bytes, Operator | None] = {}
        self._enough: dict[tuple[bytes, float], int] = {}
        self._numbers, self._lock = itertools.count(), threading.Lock()

    @property
    def default_precision(self) -> float | None:
        """The standard error to reach, if neither `run` nor the PUB gives one."""
        return self._precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """Estimate the observables of each PUB, for each of its sets of parameter values.

        Args:
            pubs: Tuples (circuit, observables, parameter values, precision), as in Qiskit.
            precision: The standard error to reach in PUBs that give none.

        Returns:
            A job whose results have `evs` and `stds`, and the `shots` spent in their metadata.
        """
        precision = self._precision if precision is None else precision
        checked = [load("_workflows._qiskit_pubs:coerced")(pub, precision) for pub in pubs]

        def results() -> Any:
            with self._lock:  # Each job has a thread of its own.
                found = list(itertools.starmap(self._run_pub, checked))
            return _primitives.PrimitiveResult(found, {"version": 2})

        job = _primitives.PrimitiveJob(results)
        job._submit()
        return job

    def _run_pub(self, pub: Any, is_zero: Array) -> Any:
        observables = load("_workflows._qiskit_pubs:observables_of")(pub)
        circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
        if pub.circuit.layout and "qubits" in self._run_options:  # Those take the layout's place.
            circuits[:] = [as_preparation(c, observables[0].n_modes).circuit for c in circuits]
        shapes = pub.parameter_values.shape, pub.observables.shape
        point, which = np.broadcast_arrays(*(np.arange(math.prod(s)).reshape(s) for s in shapes))
        evs, stds = np.zeros((2, len(circuits), len(observables)))
        groups: dict[Any, list[int]] = {}
        forms: dict[int, Operator | None] = {}
        for i, observable in enumerate(observables):
            if not observable.masks.any():
                evs[:, i] = observable.coefficients.real.sum()
            elif len(points := np.unique(point[which == i])):
                forms[i] = self._form(observable, circuits[0])
                shared = forms[i] is None and self._serves_all
                groups.setdefault((tuple(points), None if shared else i), []).append(i)
        spent = 0
        for (points, _), group in groups.items():
            chosen = [observables[i] for i in group]
            name = _key(*chosen) + pub.parameter_values.as_array().round(9).tobytes()
            take = self._taker(list(circuits[list(points)]), chosen, forms[group[0]], name)
            found = self._to_precision(take, _key(*chosen), pub.precision)
            evs[np.ix_(points, group)], stds[np.ix_(points, group)] = found.values, found.errors
            spent += found.shots
        data = {
            "evs": np.where(is_zero, 0.0, evs[point, which]),
            "stds": np.array(stds[point, which]),
        }
        metadata = {
            "target_precision": pub.precision,
            "shots": spent,
            "circuit_metadata": pub.circuit.metadata,
        }
        return _primitives.PubResult(_primitives.DataBin(**data, shape=pub.shape), metadata)

    def _form(self, observable: PauliSum, circuit: Any) -> Operator | None:
        """The Hamiltonian to give to `measure`, or None for a plain run."""
        is_asked, n = self._gate_mitigation is not None, observable.n_modes
        if (key := _key(observable)) not in self._forms:
            given = self._hamiltonian
            form = given if given and is_same(observable, given) else molecular_form(observable)
            if form is not given and not is_asked and not getattr(form, "is_real", False):
                form = None  # The tailored rotations are real.
            if form is not None and self._sector is not None:
                form = replace(form, sector=self._sector)
            self._forms[key] = form
        if is_asked:
            return self._forms[key] or observable
        if not self._is_automatic or self._shots < _FEWEST_A_MODE_SQUARED * n * n:
            return None
        try:
            return self._forms[key] if self._forms[key] and as_preparation(circuit, n) else None
        except FermiscopeError:
            return None

    def _to_precision(self, take: Callable[[int], _Found], key: bytes, precision: Any) -> _Found:
        target = _checked_precision(precision) or math.inf
        shots, spent = self._enough.get((key, target), self._shots), 0
        while True:
            found = take(shots)
            spent += found.shots
            if (excess := found.stderrs.max() / target) <= _SLACK:
                self._enough[key, target] = shots
                return found._replace(shots=spent)
            shots = math.ceil(_SLACK * shots * excess**2)
            if spent / len(found.values) + shots > self._max_shots:
                raise FermiscopeError(
                    f"A precision of {target:.3g} needs about {shots:,} shots, and max_shots is "
                    f"{self._max_shots:,}. Raise one or the other."
                )

    def _taker(
        self, circuits: list[Any], observables: list[PauliSum], form: Operator | None, name: bytes
    ) -> Callable[[int], _Found]:
        """What measures these circuits with so many shots each."""

        def take(shots: int) -> _Found:
            number = next(self._numbers)
            label = f"{number:05d}-{hashlib.sha256(name).hexdigest()[:8]}"
            options = {"seed": self._seed + number, **self._run_options}
            options["folder"] = self._folder and self._folder / label
            if form is None:
                results = self._plain_results(circuits, observables[0], shots, options)
                found = [result.expectations(observables) for result in results]
            else:
                results = self._measured(circuits, form, shots, options)
                found = [result.expectations([form]) for result in results]
            fields = ([getattr(e, field) for e in found] for field in ("value", "stderr", "error"))
            return _Found(*map(np.real, fields), sum(result.shots for result in results))  # type: ignore[call-arg, arg-type]

        return take

    def _measured(self, circuits: list[Any], form: Operator, shots: int, options: Any) -> list[Any]:
        # A plan is designed for a sector, which the ansatz's gates decide.
        key = (
            _key(form.to_pauli()),
            tuple((s.name, s.qubits) for s in getattr(circuits[0], "data", ())),
        )
        planning = (
            {"method": self._plans[key]}
            if key in self._plans
            else {"method": self._method, **self._plan_options}
        )
        results = measure(
            form,
            circuits,
            self._sampler,
            shots=shots * len(circuits),
            gate_mitigation=self._gate_mitigation or "auto",
            **planning | options,
        )
        self._plans.setdefault(key, results[0].plan)
        return results

    def _plain_results(
        self, circuits: list[Any], observable: PauliSum, shots: int, options: Any
    ) -> list[Any]:
        key = observable.n_modes if self._serves_all else _key(observable), shots
        if key not in self._plans:
            planning: Any = {"method": self._plain, "sector": self._sector, "seed": self._seed}
            self._plans[key] = make_plan(observable, shots=shots, **planning | self._plan_options)
        is_sweep = len(circuits) > 1
        data = run(
            self._plans[key], circuits if is_sweep else circuits[0], self._sampler, **options
        )
        return [estimate(d, mitigation=self._mitigation) for d in (data if is_sweep else [data])]


def _checked_precision(precision: float | None) -> float | None:
    """Qiskit's exact estimators take 0 for none."""
    return None if precision in (None, 0) else positive_number("precision", precision)


def _key(*observables: PauliSum) -> bytes:
    return b"".join(
        b"%d " % each.n_modes + each.masks.tobytes() + each.coefficients.tobytes()
        for each in observables
    )
