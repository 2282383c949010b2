"""Molecules and lattices with preparations as users write them, by PySCF, ffsim and Qiskit."""

import functools
import itertools

import ffsim
import numpy as np
import scipy.optimize
from pyscf import cc, gto, mcscf, scf
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate, efficient_su2
from qiskit.quantum_info import Statevector
from scipy.linalg import block_diag, expm

import fermiscope as fs


def chain(spacing, n=4):
    return "; ".join(f"H 0 0 {k * spacing}" for k in range(n))


MOLECULES = {
    # name: (atoms, basis, spin, active electrons, active orbitals)
    "H4": (chain(1.0), "sto-3g", 0, 4, 4),
    "H4 at 1.5": (chain(1.5), "sto-3g", 0, 4, 4),
    "H4 at 2.0": (chain(2.0), "sto-3g", 0, 4, 4),
    "H4 at 0.8": (chain(0.8), "sto-3g", 0, 4, 4),
    "H4 rectangle": ("H 0 0 0; H 0 0 1; H 0 1.4 0; H 0 1.4 1", "sto-3g", 0, 4, 4),
    "H2O": ("O 0 0 0; H 0 .757 .587; H 0 -.757 .587", "sto-3g", 0, 4, 4),
    "H2O stretched": ("O 0 0 0; H 0 1.14 .88; H 0 -1.14 .88", "sto-3g", 0, 4, 4),
    "LiH": ("Li 0 0 0; H 0 0 1.6", "sto-3g", 0, 2, 4),
    "BeH2": ("Be 0 0 0; H 0 0 1.33; H 0 0.2 -1.33", "sto-3g", 0, 4, 4),
    "NH3": ("N 0 0 .11; H 0 .94 -.27; H .82 -.47 -.27; H -.8 -.47 -.27", "sto-3g", 0, 4, 4),
    "H2 6-31G": ("H 0 0 0; H 0 0 0.9", "6-31g", 0, 2, 4),
    "HF 6-31G": ("F 0 0 0; H 0 0 1.1", "6-31g", 0, 6, 4),
    "N2 (4,4)": ("N 0 0 0; N 0 0 1.3", "sto-3g", 0, 4, 4),
    "NH2": ("N 0 0 0; H 0 .8 .63; H 0 -.8 .63", "sto-3g", 1, 3, 4),
    # The twin's constants were chosen on those above, and are judged on those below.
    "H4 at 1.25": (chain(1.25), "sto-3g", 0, 4, 4),
    "H4 bent": ("H 0 0 0; H 0 0 .9; H 0 .8 1.7; H .5 1.6 1.9", "sto-3g", 0, 4, 4),
    "H2O bent": ("O 0 0 0; H 0 .95 .45; H 0 -.72 .76", "6-31g", 0, 4, 4),
    "LiH at 2.4": ("Li 0 0 0; H 0 0 2.4", "6-31g", 0, 2, 4),
    "CH2 triplet": ("C 0 0 0; H 0 1.0 .42; H 0 -.95 .5", "sto-3g", 2, 4, 4),
    "H2S": ("S 0 0 0; H 0 1.1 1.0; H 0 -.96 .93", "sto-3g", 0, 4, 4),
    "CH2O": ("C 0 0 0; O 0 0 1.25; H .1 .94 -.58; H 0 -.94 -.58", "sto-3g", 0, 4, 4),
    "N2": ("N 0 0 0; N 0 0 1.1", "sto-3g", 0, 6, 6),
    "H8": (chain(1.0, 8), "sto-3g", 0, 8, 8),
    "H10": (chain(1.0, 10), "sto-3g", 0, 10, 10),
    "N2 6-31G": ("N 0 0 0; N 0 0 1.1", "6-31g", 0, 10, 16),
}


@functools.cache
def molecule(name):
    """(Hamiltonian of the active space, its CCSD amplitudes t1 and t2)."""
    atoms, basis, spin, electrons, orbitals = MOLECULES[name]
    field = scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, verbose=0)).run()
    space = mcscf.CASCI(field, orbitals, electrons)
    active = range(space.ncore, space.ncore + orbitals)
    amplitudes = cc.CCSD(field, frozen=[p for p in range(field.mol.nao) if p not in active]).run()
    return fs.interop.from_pyscf(space), amplitudes.t1, amplitudes.t2


@functools.cache
def lucj(name, *, repeats=2, optimize=False, bridges=1):
    """From CCSD's amplitudes, with the spins joined at every `bridges`-th orbital."""
    ham, t1, t2 = molecule(name)
    m, electrons = ham.n_modes // 2, (ham.sector.up, ham.sector.down)
    along, across = [(p, p + 1) for p in range(m - 1)], [(p, p) for p in range(0, m, bridges)]
    if electrons[0] == electrons[1]:
        kind, gate, pairs = (
            ffsim.UCJOpSpinBalanced,
            ffsim.qiskit.UCJOpSpinBalancedJW,
            (along, across),
        )
    else:
        kind, gate = ffsim.UCJOpSpinUnbalanced, ffsim.qiskit.UCJOpSpinUnbalancedJW
        pairs = along, across, along
    ansatz = kind.from_t_amplitudes(t2, t1=t1, n_reps=repeats, interaction_pairs=pairs)
    if optimize:
        matrix = ffsim.linear_operator(fs.interop.to_ffsim(ham), m, electrons)
        build = functools.partial(
            kind.from_parameters,
            norb=m,
            n_reps=repeats,
            interaction_pairs=pairs,
            with_final_orbital_rotation=True,
        )

        def energy(parameters):
            start = ffsim.hartree_fock_state(m, electrons)
            state = ffsim.apply_unitary(start, build(parameters), m, electrons)
            return np.vdot(state, matrix @ state).real

        start = ansatz.to_parameters(interaction_pairs=pairs)
        start += np.random.default_rng(0).normal(0, 0.03, len(start))
        found = scipy.optimize.minimize(energy, start, method="L-BFGS-B", options={"maxfun": 1500})
        ansatz = build(found.x)
    circuit = QuantumCircuit(2 * m)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, electrons), range(2 * m))
    circuit.append(gate(ansatz), range(2 * m))
    return ham, circuit


def ucc(name, *, doubles=2):
    """Unitary coupled cluster as Pauli rotations: the largest paired doubles, and one single."""
    ham, _, t2 = molecule(name)
    m, filled = ham.n_modes // 2, ham.sector.up
    circuit = QuantumCircuit(2 * m)
    circuit.x([*range(filled), *range(m, m + filled)])
    paired = np.einsum("iiaa->ia", t2)
    largest = sorted(np.ndindex(paired.shape), key=lambda place: -abs(paired[place]))[:doubles]
    moves = [(f"{filled + a}^ {m + filled + a}^ {m + i} {i}", paired[i, a]) for i, a in largest]
    for label, amplitude in [*moves, (f"{filled + 1}^ {filled - 1}", 0.03)]:
        move = fs.MajoranaSum.from_ladder({label: 1j * amplitude}, n_modes=2 * m)
        generator = fs.interop.to_qiskit(move + move.adjoint())
        circuit.append(PauliEvolutionGate(generator.simplify(), 1.0), range(2 * m))
    return ham, circuit


def trotter(sites=4, *, steps=5, time=0.2, interaction=4.0, up=(0, 2), down=(1, 3)):
    """Trotter steps of a Hubbard chain, from a state with the electrons on given sites."""
    sector = fs.Sector(up=len(up), down=len(down))
    circuit = QuantumCircuit(2 * sites)
    circuit.x([*up, *(sites + p for p in down)])
    bonds = [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]
    for _ in range(steps):
        for start, bond in itertools.product((0, sites), bonds):
            circuit.append(XXPlusYYGate(-2 * time), [start + bond, start + bond + 1])
        for p in range(sites):
            circuit.cp(-interaction * time, p, sites + p)
    return fs.hubbard(sites, interaction=interaction, sector=sector), circuit


def trotter_steps(sites, steps, interval=0.2):
    """Of a Hubbard model from a Néel state, on a line of qubits."""
    hamiltonian = fs.hubbard(sites)
    m = hamiltonian.n_modes // 2
    gates = [("x", p + m * (p % 2)) for p in range(m)]
    bonds = [np.triu(np.tril(hamiltonian.one_body, k), k) for k in range(1, m)]
    circuit = fs.Circuit.from_gates(gates, n_qubits=2 * m)
    turn = np.eye(m, dtype=complex)
    for upper in (band * (np.arange(m) % 2 == odd) for band in bonds for odd in (0, 1)):
        turn = expm(-1j * interval * (upper + upper.T)) @ turn
    hopping = fs.circuits.compile_orbital_rotations([block_diag(turn, turn)])[0]
    phases = [("cp", p, m + p, -4 * interval) for p in range(m)]
    for _ in range(steps):
        circuit += hopping + fs.Circuit.from_gates(phases, n_qubits=2 * m)
    return hamiltonian, circuit


def hardware_efficient(name, *, repeats=6, spread=0.15, seed=0):
    """Layers of small rotations and CZ gates on the Hartree-Fock state. It breaks the sector."""
    ham, *_ = molecule(name)
    n, circuit = ham.n_modes, QuantumCircuit(ham.n_modes)
    circuit.x([*range(ham.sector.up), *range(n // 2, n // 2 + ham.sector.down)])
    layers = efficient_su2(n, reps=repeats, entanglement="pairwise")
    angles = iter(np.random.default_rng(seed).normal(0, spread, layers.num_parameters))
    for step in layers.data:
        qubits = [layers.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "cx":
            circuit.cz(*qubits)
        else:
            getattr(circuit, step.name)(next(angles), *qubits)
    return ham, circuit


def exact_energy(ham, circuit):
    return float(Statevector(circuit).expectation_value(fs.interop.to_qiskit(ham)).real)
