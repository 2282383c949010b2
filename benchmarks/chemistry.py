"""Dipoles, forces, dynamic correlation, excited states and CASSCF from shots.

`python benchmarks/chemistry.py [PART...] [--seeds=N]` runs some of the parts in `PARTS`.
"""

import contextlib
import io
import itertools
import logging
import sys
import time

import numpy as np
from pyscf import gto, mcpdft, mcscf, mrpt
from pyscf.geomopt import geometric_solver

import fermiscope as fs
from fermiscope.chemistry._expansion import Expansion
from fermiscope.chemistry._motion import Reference

from harness import QUICK, report

chemistry = fs.chemistry
WATER = "O 0 0 0; H 0.757 0 0.586; H -0.757 0 0.586"
BENT_WATER = "O 0 0 0.02; H 0.80 0.05 0.58; H -0.72 0 0.61"
LIH, H4 = "Li 0 0 0; H 0 0 1.6", "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3"
MISREADS = "bitflip:0.01"


def seeds(usual):
    given = [int(word[8:]) for word in sys.argv if word.startswith("--seeds=")]
    return range(given[0] if given else 2 if QUICK else usual)


def mean_field(atoms, basis="sto-3g"):
    return gto.M(atom=atoms, basis=basis, verbose=0).RHF().run(conv_tol=1e-12)


def results(cas, count, method, shots, noise=None, **options):
    """The same designed plan, or a new random one, measured with each seed."""
    hamiltonian, plan = fs.interop.from_pyscf(cas), None
    state = fs.ground_state(hamiltonian)
    for seed in count:
        if plan is None or plan.random:
            plan = fs.make_plan(
                hamiltonian, method=method, shots=shots, noise=noise, seed=seed, **options
            )
        yield fs.estimate(fs.simulate(plan, state, noise=noise, seed=seed))


def cpu_seconds(work):
    work()
    times = []
    for _ in range(1 if QUICK else 2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report_coverage(name, estimates, truth, *, error="error", may_exceed=False):
    errors = np.array([getattr(x, error) for x in estimates])
    misses = np.array([x.value - truth for x in estimates])
    is_noisy = errors > 1e-7
    scores = misses[is_noisy] / errors[is_noisy]
    covered = 100 * np.mean(np.abs(scores) < 1.96)
    note = (
        f"{len(estimates)} seeds; error bar {np.median(errors[is_noisy]):.2g}, "
        f"mean miss {scores.mean():+.2f} bars"
    )
    target = {"at_least": 92} if covered < 95 or may_exceed else {"at_most": 98}
    report(f"{name}: 95 % intervals cover", covered, "%", **target, note=note)


def coverage():
    cas = mean_field(BENT_WATER).CASCI(4, 4).run()
    truths = {
        chemistry.dipole: cas._scf.dip_moment(dm=cas.make_rdm1(), unit="au", verbose=0),
        chemistry.forces: -cas.nuc_grad_method().kernel(),
        pdft_energy: mcpdft.CASCI(cas._scf, "tPBE", 4, 4, grids_level=0).run().e_tot,
    }
    measured = results(cas, seeds(200), "tailored", 10**5)
    found = [[quantity(result, cas) for quantity in truths] for result in measured]
    for (quantity, truth), estimates in zip(truths.items(), zip(*found, strict=True), strict=True):
        report_coverage(f"{quantity.__name__}, water (4,4), tailored", estimates, truth)


def pdft_energy(result, cas):
    return chemistry.pdft_energy(result, cas, grid_level=0)


def nevpt2():
    for name, cas, k in (
        ("LiH (2,2)", mean_field(LIH, "6-31g").CASSCF(2, 2).run(), 2),
        ("water (4,3)", mean_field(BENT_WATER, "6-31g").CASCI(3, 4).run(), 4),
    ):
        measured = results(cas, seeds(200), "cover", 10**5, k=k)
        found = [chemistry.nevpt2(result, cas) for result in measured]
        report_coverage(f"nevpt2, {name}, cover", found, mrpt.NEVPT(cas).kernel())


def nevpt2_large():
    cas = mean_field(BENT_WATER, "6-31g").CASSCF(4, 4).run()
    found = [chemistry.nevpt2(x, cas) for x in results(cas, seeds(200), "cover", 10**6, k=4)]
    report_coverage("nevpt2, water (4,4), cover", found, mrpt.NEVPT(cas).kernel())


def noiseless(cas):
    """The expansion, and the state that it is about, from PySCF's RDMs."""
    rdms = cas.fcisolver.make_rdm12s(cas.ci, cas.ncas, cas.nelecas)
    one, two = (fs.interop.import_rdm(x, "pyscf") for x in rdms)
    return Expansion(fs.interop.from_pyscf(cas)), Reference(one, two.transpose(0, 2, 1, 3))


def lowest(expansion, state, splits):
    table = expansion.spectrum(state, splits).table
    return table[:, np.argsort(table[0])[:3]]


def excitations():
    for name, atoms, orbitals, shots in (("H4", H4, 4, 10**5), ("LiH", LIH, 6, 300_000)):
        cas = mean_field(atoms).CASCI(orbitals, 4).run()
        expansion, state = noiseless(cas)
        uncut = lowest(expansion, state, expansion.resolved(state, []))
        found = [
            chemistry.excitations(result, cas, count=3)
            for result in results(cas, seeds(100), "cover", shots)
        ]
        same_cut = [
            lowest(
                expansion,
                state,
                np.array([np.isin(range(1, orbitals), np.cumsum(x)) for x in each.levels]),
            )
            for each in found
        ]
        for row, what in enumerate(("energies", "oscillator_strengths")):
            ours = [getattr(x, what) for x in found]
            misses = [x - truth[row] for x, truth in zip(ours, same_cut, strict=True)]
            report_coverage(f"{name} {what}, same cut", misses, 0, error="stderr")
            # A bias that is reported as a systematic error is within its bar every time.
            report_coverage(f"{name} {what}, no cut", ours, uncut[row], may_exceed=True)
        false = sum((abs(x.energies.value - uncut[0]) > 5 * x.energies.error).sum() for x in found)
        report(f"{name}: roots over 5 error bars from their noiseless one", false, at_most=0)


def force_variance():
    cas, shots = mean_field(BENT_WATER).CASCI(7, 10), 10**6
    designed = {"observables": chemistry.force_operators(cas)}
    variances = [
        shots * (chemistry.forces(result, cas).stderr ** 2).sum()
        for options in (designed, {})
        for result in results(cas, [0], "tailored", shots, **options)
    ]
    note = f"designed for the energy alone: {variances[1]:.3g}"
    report("Water, nine forces: summed variance", variances[0], "(Ha/bohr)²", at_most=6, note=note)


def solver(seed, shots):
    numbers = itertools.count(1000 * seed)

    def measure(hamiltonian):
        plan = fs.make_plan(hamiltonian, method="tailored", shots=shots, noise=MISREADS, seed=0)
        state = fs.ground_state(hamiltonian)
        return fs.estimate(fs.simulate(plan, state, noise=MISREADS, seed=next(numbers)))

    return chemistry.Solver(measure)


def casscf():
    """This CASSCF has several local minima, so the start matters, with or without noise."""
    start = mean_field(WATER, "6-31g")
    exact = start.CASSCF(4, 4).run().e_tot
    natural = mcscf.addons.make_natural_orbitals(start.MP2().run())[1]
    for name, orbitals in (("Hartree-Fock", start.mo_coeff), ("MP2", natural)):
        runs = [start.CASSCF(4, 4).run(orbitals, fcisolver=solver(k, 10**6)) for k in seeds(5)]
        counts = [run.fcisolver.measurements for run in runs]
        misses = [1e3 * (run.e_tot - exact) for run in runs]
        name = f"CASSCF(4,4) of water from {name} orbitals"
        note = f"{np.round(misses, 2)} ± {1e3 * runs[0].fcisolver.energy.stderr:.2f}"
        report(f"{name}: worst miss", max(map(abs, misses)), "mHa", at_most=1.6, note=note)
        note = f"{counts}, of 10⁶ shots each; {sum(run.converged for run in runs)} converged"
        report(f"{name}: measurements", max(counts), at_most=15, note=note)


def geometry():
    def distances(cas):
        with contextlib.redirect_stderr(io.StringIO()):
            converged, mol = geometric_solver.kernel(cas, maxsteps=40)
        logging.getLogger().handlers.clear()
        return gto.inter_distance(mol) * 0.529177 if converged else np.inf

    for name, make in (
        ("LiH, CASSCF(2,2)", lambda: mean_field("Li 0 0 0; H 0 0 1.8").CASSCF(2, 2)),
        ("Water, CASCI(4,4)", lambda: mean_field(BENT_WATER).CASCI(4, 4)),
    ):
        exact, solvers = distances(make()), [solver(seed, 10**6) for seed in seeds(3)]
        misses = [abs(distances(make().set(fcisolver=each)) - exact).max() for each in solvers]
        note = f"{[each.measurements for each in solvers]} measurements of 10⁶ shots"
        report(f"{name}: worst optimized distance", max(misses), "Å", at_most=0.005, note=note)


def costs():
    """Each whole call, less the reading of the shots, against one evaluation on plain RDMs."""
    cas = mean_field(BENT_WATER, "6-31g").CASCI(4, 4).run()
    (result,), (tailored,) = (
        results(cas, [0], method, 10**5, **options)
        for method, options in (("cover", {"k": 4}), ("tailored", {}))
    )
    pdft = mcpdft.CASCI(cas._scf, "tPBE", 4, 4).run()

    def remembering(estimator, name):
        read, kept = getattr(estimator, name), {}

        def remembered(question):
            key = len(question) if name == "expectations" else str(question)
            return kept[key] if key in kept else kept.setdefault(key, read(question))

        setattr(estimator, name, remembered)

    def plain_excitations():
        expansion, state = noiseless(cas)
        lowest(expansion, state, expansion.resolved(state, []))

    remembering(result._estimator, "rdms")
    remembering(tailored._estimator, "spin_free_rdm")
    remembering(tailored._estimator, "expectations")
    for name, most, ours, theirs in (
        (
            "dipole",
            10,
            lambda: chemistry.dipole(tailored, cas),
            lambda: cas._scf.dip_moment(dm=cas.make_rdm1(), verbose=0),
        ),
        ("forces", 10, lambda: chemistry.forces(tailored, cas), cas.nuc_grad_method().kernel),
        ("pdft_energy", 100, lambda: chemistry.pdft_energy(tailored, cas), pdft.energy_tot),
        (
            "nevpt2",
            100,
            lambda: chemistry.nevpt2(result, cas),
            lambda: mrpt.NEVPT(cas.copy()).kernel(),
        ),
        (
            "excitations",
            100,
            lambda: chemistry.excitations(result, cas).energies,
            plain_excitations,
        ),
    ):
        whole, plain = cpu_seconds(lambda: ours().stderr), cpu_seconds(theirs)
        note = f"{1e3 * whole:.1f} ms against {1e3 * plain:.2f} ms"
        report(
            f"{name} with errors, water (4,4)",
            whole / plain,
            "evaluations",
            at_most=most,
            note=note,
        )


PARTS = [costs, coverage, nevpt2, nevpt2_large, excitations, force_variance, casscf, geometry]


def main():
    named = [part for part in PARTS if part.__name__ in sys.argv]
    for part in named or [part for part in PARTS if part is not nevpt2_large]:
        part()


if __name__ == "__main__":
    main()
