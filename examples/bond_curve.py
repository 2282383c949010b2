"""The bond curve of LiH from a noisy LUCJ circuit, with MC-PDFT on top. Writes bond_curve.png."""

import ffsim
import numpy as np
from matplotlib.figure import Figure
from pyscf import gto, mcpdft
from qiskit import QuantumCircuit
from scipy.optimize import minimize

import fermiscope as fs

CURVE = [1.2, 1.3, 1.45, 1.6, 1.75, 1.95, 2.2, 2.6, 3.0]  # Bond lengths in ångström.
LENGTHS = [1.2, 1.6, 2.2, 3.0]  # Those that are measured.
ORBITALS, ELECTRONS = 2, (1, 1)
SHOTS = 2_000_000
device = fs.noise.Device(pair=0.003, single=0.0003, readout=0.01)  # Or a Qiskit or Cirq sampler.


def lucj_circuit(hamiltonian):
    """One layer of LUCJ, with its angles optimized without noise by ffsim."""
    pairs = [(p, p + 1) for p in range(ORBITALS - 1)], [(p, p) for p in range(ORBITALS)]
    shape = {"norb": ORBITALS, "n_reps": 1, "interaction_pairs": pairs}
    shape["with_final_orbital_rotation"] = True
    matrix = ffsim.linear_operator(fs.interop.to_ffsim(hamiltonian), ORBITALS, ELECTRONS)
    reference = ffsim.hartree_fock_state(ORBITALS, ELECTRONS)

    def energy(angles):
        layer = ffsim.UCJOpSpinBalanced.from_parameters(angles, **shape)
        state = ffsim.apply_unitary(reference, layer, ORBITALS, ELECTRONS)
        return np.vdot(state, matrix @ state).real

    start = np.random.default_rng(0).normal(0, 0.3, ffsim.UCJOpSpinBalanced.n_params(**shape))
    layer = ffsim.UCJOpSpinBalanced.from_parameters(minimize(energy, start).x, **shape)
    circuit = QuantumCircuit(2 * ORBITALS)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(ORBITALS, ELECTRONS), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(layer), circuit.qubits)
    return circuit


def solved(length):
    """PySCF finds the orbitals, and the exact energies to compare with."""
    molecule = gto.M(atom=f"Li 0 0 0; H 0 0 {length}", basis="6-31g", verbose=0)
    return mcpdft.CASSCF(molecule.RHF().run(), "tPBE", ORBITALS, ELECTRONS, grids_level=1).run()


calculations = {length: solved(length) for length in CURVE}
exact = {
    "active space": {length: cas.e_mcscf for length, cas in calculations.items()},
    "MC-PDFT": {length: cas.e_tot for length, cas in calculations.items()},
}
measured = {"active space, raw": [], "active space": [], "MC-PDFT": []}
for seed, length in enumerate(LENGTHS):
    cas = calculations[length]
    hamiltonian = fs.interop.from_pyscf(cas)
    result = fs.measure(hamiltonian, lucj_circuit(hamiltonian), device, shots=SHOTS, seed=seed)
    measured["active space, raw"].append(result.raw.expectation(hamiltonian))
    measured["active space"].append(result.expectation(hamiltonian))
    measured["MC-PDFT"].append(fs.chemistry.pdft_energy(result, cas, "tPBE", grid_level=1))
    for name in exact:
        print(f"{length} Å  {name:<12}  {measured[name][-1]:.4f}  exact {exact[name][length]:.4f}")

figure = Figure(figsize=(6, 6), layout="constrained")
curves, misses = figure.subplots(2, sharex=True, height_ratios=[2, 1])
for (name, energies), colour in zip(measured.items(), ["grey", "C0", "C1"], strict=True):
    values, errors = np.array([(energy.value, energy.error) for energy in energies]).T
    style = {"fmt": "o", "color": colour, "capsize": 3, "markersize": 4}
    curves.errorbar(LENGTHS, values, errors, label=name, **style)
    if name in exact:
        curves.plot(
            CURVE, list(exact[name].values()), color=colour, linewidth=1, label=f"{name}, exact"
        )
        offsets = values - [exact[name][length] for length in LENGTHS]
        misses.errorbar(LENGTHS, 1000 * offsets, 1000 * errors, **style)
curves.set(ylabel="Energy (Ha)", title="LiH in 6-31G, from a noisy LUCJ circuit")
figure.legend(loc="outside lower center", ncols=3, fontsize="small")
misses.axhline(0, color="black", linewidth=0.5)
misses.set(xlabel="Bond length (Å)", ylabel="Measured − exact (mHa)")
figure.savefig("bond_curve.png", dpi=120)
