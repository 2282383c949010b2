"""Anticommuting sets beside PennyLane, commuting groups, and what the plans and circuits cost."""

import dataclasses
import operator
import tempfile
import time
from pathlib import Path

import numpy as np

import fermiscope as fs

from harness import QUICK, in_new_process, molecule, report, seconds

FIRST_FIT_NORMS = {"lih": 10.21, "h2o": 57.33, "h2o_631g": 86.49}


def sets_beside_pennylane():
    from pennylane.pauli import group_observables

    for name in ["lih"] if QUICK else ["lih", "h2o", "n2"]:
        terms = molecule(name).to_pauli()
        words = fs.interop.to_pennylane(terms - terms.constant).terms()[1]
        start = time.perf_counter()
        theirs = len(group_observables(words, grouping_type="anticommuting", method="rlf"))
        peer = time.perf_counter() - start
        ours = len(fs.partition(terms, minimize="sets"))
        taken = seconds(lambda: fs.partition(terms, minimize="sets"))
        report(f"Sets for {name}", ours, at_most=theirs - 1, note=f"PennyLane rlf: {theirs}")
        note = f"{taken:.3f} s; PennyLane: {peer:.2f} s"
        report("  speed, to PennyLane's", peer / taken, "times", at_least=10, note=note)


def norms():
    for name, target in FIRST_FIT_NORMS.items():
        plain, best = (fs.partition(molecule(name), effort=effort) for effort in (0, 1))
        diagonal = np.abs(best.terms.coefficients[~best.terms.x.any(axis=1)]).sum()
        note = (
            f"from {best.norm:.4g}; first-fit {plain.partitioned_norm:.4g}; Z terms {diagonal:.4g}"
        )
        most = min(target, plain.partitioned_norm)
        report(f"Partitioned norm of {name}", best.partitioned_norm, at_most=most, note=note)


def large():
    """Memory is that of a new process, which reads an FCIDUMP file too."""
    big, medium = ("h2o", "lih") if QUICK else ("h2o_ccpvdz", "h2o_631g")
    work = [
        (big, "first-fit", "partition", {"effort": 0}, 5, 500),
        (big, "with recolouring", "partition", {}, None, None),
        (medium, "commuting groups and circuits", "plans.commuting", {"shots": 10**6}, 2, 300),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, label, function, options, most_seconds, most_megabytes in work:
            path = Path(folder) / f"{name}.fcidump"
            if not path.exists():
                fs.write_fcidump(molecule(name), path)
            run = operator.attrgetter(function)(fs)
            taken = seconds(lambda: run(fresh(molecule(name)), **options))
            report(f"{name}, {label}", taken, "s", at_most=most_seconds, note="from integrals")
            read = f"import fermiscope as fs; h = fs.read_hamiltonian({str(path)!r})"
            code = f"{read}; fs.{function}(h, **{options})"
            whole, megabytes = in_new_process(code)
            note = f"a whole process, which took {whole:.1f} s"
            report("  memory", megabytes, "MB", at_most=most_megabytes, note=note)
    taken = seconds(lambda: fresh(molecule(big)).to_pauli())
    report(f"{big}, integrals to Pauli terms", taken, "s", at_most=1)


def fresh(hamiltonian):
    """A copy that has not yet worked out its terms."""
    return dataclasses.replace(hamiltonian)


def costs():
    hamiltonian = molecule("lih" if QUICK else "h2o")
    state = fs.ground_state(hamiltonian)
    for method, reductions in (
        ("greedy", ["frame", "rotations", "lcu", "alcu"]),
        ("majorana", ["gaussian", "frame"]),
    ):
        for reduction in reductions:
            sets = fs.partition(hamiltonian, method=method, reduction=reduction)
            gates = [each.circuit.two_qubit_count for each in sets.reductions]
            note = f"{len(sets)} sets; {np.mean(gates):.1f} CZ on average, {max(gates)} at most"
            report(f"Variance, {method} with {reduction}", sets.variance(state), "Ha²", note=note)
    whole = fs.partition(hamiltonian)
    for gates in (0, 2, 4, 8, 16, 32):
        sets = whole.within(max_gates=gates)
        note = f"{len(sets)} sets"
        report(f"Variance within {gates} CZ", sets.variance(state), "Ha²", note=note)


def plans():
    hamiltonian = molecule("lih" if QUICK else "h2o")
    vector, plain = fs.ground_state(hamiltonian).amplitudes, {"effort": 0, "proxy": "none"}
    for method, options in (
        ("termwise", {}),
        ("qubitwise", {}),
        ("qubitwise", plain),
        ("commuting", {}),
        ("commuting", plain),
        ("unitary-partition", {}),
        ("majorana-partition", {}),
    ):
        plan = fs.make_plan(hamiltonian, method=method, shots=10**8, **options)
        score, variance, gates = plan.score, 0.0, []
        for setting, circuit in enumerate(plan.circuits()):
            chances, own = abs(circuit.apply(vector)) ** 2, score.settings == setting
            seen = np.flatnonzero(chances > 1e-18).astype(np.uint64)
            values = (-1.0) ** np.bitwise_count(seen[:, None] & score.masks[own, 0])
            spread = np.cov(values @ score.weights[own], aweights=chances[seen], ddof=0)
            variance += spread * plan.shots / plan.shares[setting]
            gates.append(circuit.two_qubit_count)
        note = f"{plan.n_settings} settings; {np.mean(gates):.1f} CZ on average"
        report(f"Variance of the plan {method} {options or ''}", variance, "Ha²", note=note)


def main():
    sets_beside_pennylane()
    norms()
    large()
    costs()
    plans()


if __name__ == "__main__":
    main()
