"""Designs for large molecules, for forces, for shallow circuits and for lattices.

`python benchmarks/designs.py [PART...]` runs some of the parts in `PARTS`. Run it alone, for its
times. Variances are exact, and on states that no design has seen.
"""

import itertools
import resource
import sys
import time
from dataclasses import replace

import numpy as np
from pyscf import ao2mo, fci, gto, scf

import fermiscope as fs
from fermiscope._support.bits import indices_from_words
from fermiscope._workflows._exact_variances import setting_variances
from fermiscope._workflows._score_variances import mixed_variances
from fermiscope.plans._core._shares import uniform_means
from fermiscope.plans._core._span import span_of
from fermiscope.plans._molecular import _basis_rotation as factorized
from fermiscope.plans._molecular._fragments import double_factorization
from fermiscope.plans._molecular._products import product_weights
from fermiscope.plans._molecular._proxy import Proxy, mean_field_rdm
from fermiscope.plans._molecular._strings import strings_of
from fermiscope.plans._readout import kept_counts

from harness import QUICK, molecule, report

SHOTS = 10**8
MIXED = 0.1


def timed(method, *arguments, **options):
    start = time.perf_counter()
    return method(*arguments, shots=SHOTS, **options), time.perf_counter() - start


def total(plan, variances):
    return (variances / plan.shares).sum() * plan.shares.sum()


def forms_of(plan):
    """(c, Q) such that the function of setting k is c[k] + nᵀ Q[k] n."""
    n, score = plan.n_modes, plan.score
    table = np.zeros((len(plan.shares), n, n + 1))
    np.add.at(table, (score.settings, *indices_from_words(score.masks, n, 2).T), score.weights)
    pairs = 2 * (table[..., :n] + table[..., :n].mT)
    levels = -2 * table[..., n] - pairs.sum(2)
    return table.sum((1, 2)), pairs + levels[..., None] * np.eye(n)


def correlated(hamiltonian, rank):
    """Determinants and amplitudes of a state with the `rank` largest factors of MP2's doubles.

    Those are ½ Σ t X², and a pair of determinants exp(±εX)|HF⟩ gives each X².
    """
    count, two, step = hamiltonian.sector.up, hamiltonian.two_body, 0.3
    filled, empty = slice(count), slice(count, None)
    field = 2 * np.einsum("ppii->p", two[..., filled, filled])
    field -= np.einsum("piip->p", two[:, filled, filled])
    levels = hamiltonian.one_body.diagonal() + field
    gaps = (levels[empty, None] - levels[filled]).ravel()
    doubles = -two[empty, filled, empty, filled].reshape(len(gaps), -1) / (gaps[:, None] + gaps)
    strengths, factors = np.linalg.eigh(doubles)
    moves = factors.T[:rank].reshape(rank, -1, count)
    moves = np.concatenate([0 * moves[:1], step * moves, -step * moves])
    amplitudes = np.tile(strengths[:rank] / (2 * step**2), 2)
    return [np.vstack([np.eye(count), move]) for move in moves], [1 - amplitudes.sum(), *amplitudes]


def moments(plan, determinants, amplitudes):
    """Of each setting, by Wick's theorem between each two closed-shell determinants."""
    m, (constants, forms) = plan.n_modes // 2, forms_of(plan)
    levels, rotations = forms.diagonal(0, 1, 2)[:, :m], plan.settings.orbital[:, :m, :m]
    same, opposite = 2 * forms[:, :m, :m] * (1 - np.eye(m)), 2 * forms[:, :m, m:]
    sums = np.zeros((3, len(forms)))
    for a, b in itertools.combinations_with_replacement(range(len(amplitudes)), 2):
        overlap = determinants[a].T @ determinants[b]
        held = determinants[b] @ np.linalg.solve(overlap, determinants[a].T)
        held = rotations @ held @ rotations.mT
        empty, filling = np.eye(m) - held, held.diagonal(0, 1, 2)
        field = ((same + opposite) @ filling[..., None])[..., 0]
        mean = np.vecdot(2 * levels + field, filling) - (same * held * held.mT).sum((1, 2))
        fock = (levels + field)[..., None] * np.eye(m) - same * held
        spread = 2 * np.trace(empty @ fock @ held @ fock, axis1=1, axis2=2)
        for pairs in (same, opposite):
            direct = pairs @ (held * empty.mT)
            spread += (direct * direct.mT).sum((1, 2))
        left, right = (same[:, :, None] * each[:, None] for each in (empty, empty.mT))
        left = (left.reshape(len(left), -1, m) @ held).reshape(left.shape)
        spread -= (held * np.vecdot(left, right.swapaxes(1, 2))).sum((1, 2))
        weight = (1 + (a != b)) * amplitudes[a] * amplitudes[b] * np.linalg.det(overlap) ** 2
        sums += weight * np.array([np.ones(len(mean)), mean, mean**2 + spread])
    means, squares = sums[1:] / sums[0]
    return constants + means, squares - means**2


def partly_mixed(plan, means, variances):
    weights = plan.score.weights * uniform_means(plan.score.masks, kept_counts(plan))
    apart = means - np.bincount(plan.score.settings, weights, len(means))
    return total(plan, (1 - MIXED) * (variances + MIXED * apart**2) + MIXED * mixed_variances(plan))


def factorized_plan(hamiltonian):
    """What `tailored` falls back on: the double factorization, centred on the mean field."""
    rdm = mean_field_rdm(hamiltonian)
    parts = double_factorization(hamiltonian, rdm)
    variances = factorized.determinant_variances(parts, rdm, MIXED)
    counts = factorized.best_counts(SHOTS, variances)
    return factorized.fragment_plan("tailored", hamiltonian, parts, counts, variances, 0)


def nitrogen(basis, rank, lead, most_seconds, most_megabytes):
    """With a frozen core. Memory is the peak of the process so far."""
    field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis=basis, verbose=0)).run()
    hamiltonian = fs.interop.from_pyscf(field.CASCI(field.mol.nao - 2, 10))
    plan, seconds = timed(fs.plans.tailored, hamiltonian, hedge=MIXED)
    label, peak = f"N2, {plan.n_modes} modes", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    report(
        f"{label}: design", seconds, "s", at_most=most_seconds, note=f"{plan.n_settings} settings"
    )
    report(f"{label}: memory", peak / 1000, "MB", at_most=most_megabytes)
    state, plans = correlated(hamiltonian, rank), (plan, factorized_plan(hamiltonian))
    found = [moments(each, *state) for each in plans]
    energies = [each.score.constant + one[0].sum() for each, one in zip(plans, found, strict=True)]
    note = f"the state lies {field.e_tot - energies[1]:.3f} Ha below Hartree-Fock"
    report(f"{label}: bias", abs(energies[0] - energies[1]), "Ha", at_most=1e-7, note=note)
    ours, theirs = (partly_mixed(each, *one) for each, one in zip(plans, found, strict=True))
    note = f"{ours:.3g} against {theirs:.3g} Ha²"
    report(
        f"{label}, 10 % mixed: lead over factorized", theirs / ours, "×", at_least=lead, note=note
    )
    ours, theirs = (total(each, one[1]) for each, one in zip(plans, found, strict=True))
    note = f"{ours:.3g} against {theirs:.3g} Ha²"
    report(f"{label}, the same plans, pure state: lead", theirs / ours, "×", note=note)


def modes_32():
    nitrogen("sto-3g" if QUICK else "6-31g", 2 if QUICK else 20, 4, 300, 4000)


def modes_52():
    if not QUICK:
        nitrogen("cc-pvdz", 8, 2, 1800, 12_000)


def modes_26():
    """On the full-CI state. With exact steps alone, the search reaches 2.45 Ha² in 139 s."""
    hamiltonian = molecule("lih" if QUICK else "h2o_631g")
    plan, seconds = timed(fs.plans.tailored, hamiltonian)
    report(f"{plan.n_modes} modes: design", seconds, "s", at_most=30)
    m, count = plan.n_modes // 2, hamiltonian.sector.up
    ground = fci.direct_spin0.kernel(
        hamiltonian.one_body, hamiltonian.two_body, m, 2 * count, tol=1e-6
    )[1]
    left, values, right = np.linalg.svd(ground)
    kept = values > 3e-5
    state = Proxy((strings_of(m, count),) * 2, left[:, kept] * values[kept], right[kept].T)
    each = zip(
        plan.settings.orbital[:, None, :m, :m], product_weights(forms_of(plan)[1]), strict=True
    )
    variances = np.concatenate([state.variances(state.rotated(u), z[None]) for u, z in each])
    report(f"{plan.n_modes} modes: variance", total(plan, variances), "Ha²", at_most=1.1 * 2.45)


def forces():
    """Both kinds of operator have the forces as their means. The second lacks orbital response."""
    atoms = "Li 0 0 0; H 0 0 1.6" if QUICK else "O 0 0 0; H 0.80 0 0.59; H -0.72 0.05 0.62"
    field = scf.RHF(gto.M(atom=atoms, verbose=0)).run()
    mol, hamiltonian = field.mol, fs.interop.from_pyscf(field)
    state = fs.ground_state(hamiltonian)

    def integrals(shift):
        moved = mol.set_geom_(mol.atom_coords() + shift, unit="bohr", inplace=False)
        values, vectors = np.linalg.eigh(field.mo_coeff.T @ scf.hf.get_ovlp(moved) @ field.mo_coeff)
        orbitals = field.mo_coeff @ (vectors / np.sqrt(values)) @ vectors.T
        two = ao2mo.restore(1, ao2mo.full(moved, orbitals), mol.nao)
        return orbitals.T @ scf.hf.get_hcore(moved) @ orbitals, two

    shifts = 1e-3 * np.eye(3 * mol.natm).reshape(-1, mol.natm, 3)
    pairs = (zip(integrals(-shift), integrals(shift), strict=True) for shift in shifts)
    plain = [fs.MolecularHamiltonian(*((a - b) / 2e-3 for a, b in pair)) for pair in pairs]
    ours = fs.chemistry.force_operators(field.CASCI(mol.nao, mol.nelectron))
    for name, operators, target in (("force_operators", ours, 6), ("Löwdin orbitals", plain, None)):
        plan = fs.plans.tailored(hamiltonian, shots=SHOTS, observables=operators)
        scores = span_of(plan).solve(operators)
        plans = (replace(plan, score=scores.score(row)) for row in range(len(scores)))
        summed = sum(total(each, setting_variances(each, state)) for each in plans)
        images = [operator.to_pauli().to_sparse() @ state.amplitudes for operator in operators]
        least = sum(np.vdot(v, v).real - abs(np.vdot(state.amplitudes, v)) ** 2 for v in images)
        note = f"no measurement of these operators can be below {least:.3g}"
        report(f"Forces, {name}: summed variance", summed, "(Ha/bohr)²", at_most=target, note=note)


def depths():
    hamiltonian = molecule("lih" if QUICK else "h2o")
    state, device = correlated(hamiltonian, 8), fs.noise.Device(pair=0.003, readout=0.0)
    for depth in (None, 10, 8, "auto"):
        noise = {"noise": device, "calibration_shots": 0} if depth == "auto" else {}
        plan, seconds = timed(fs.plans.tailored, hamiltonian, hedge=MIXED, max_depth=depth, **noise)
        gates = max(circuit.two_qubit_count for circuit in plan.circuits())
        variance, note = partly_mixed(plan, *moments(plan, *state)), f"{gates} CZ, {seconds:.1f} s"
        report(f"Water, 10 % mixed, max_depth={depth}: variance", variance, "Ha²", note=note)


def lattices():
    hamiltonian = fs.hubbard((3, 3) if QUICK else (6, 6))
    fs.plans.lattice(fs.hubbard(2), shots=SHOTS)
    plan, seconds = timed(fs.plans.lattice, hamiltonian)
    report("6 × 6 Hubbard: planning", seconds, "s", at_most=2)
    report("6 × 6 Hubbard: settings", plan.n_settings, at_most=5)
    for each, most in ((plan, 72), (fs.plans.lattice(hamiltonian, shots=SHOTS, line=True), None)):
        gates, depth = np.max([(c.two_qubit_count, c.two_qubit_depth) for c in each.circuits()], 0)
        label = f"6 × 6 Hubbard, line={each.details['line']}: most gates"
        report(label, gates, "CZ", at_most=most, note=f"depth {depth}")


PARTS = [lattices, depths, forces, modes_26, modes_32, modes_52]


def main():
    for part in [part for part in PARTS if part.__name__ in sys.argv] or PARTS:
        part()


if __name__ == "__main__":
    main()
