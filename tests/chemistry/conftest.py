import itertools

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._compose import exact as without_error


class Noiseless(Estimator):
    """The RDMs of a state vector, as infinitely many shots would give them."""

    def __init__(self, vector, sector):
        n = len(vector).bit_length() - 1
        super().__init__(fs.plans.matchgate(n, shots=100, sector=sector, seed=0), shots=0)
        self.vector = vector

    def expectations(self, operators):
        matrices = (operator.to_pauli().to_sparse() for operator in operators)
        return without_error(np.array([np.vdot(self.vector, x @ self.vector) for x in matrices]))

    def rdms(self, orders):
        return [without_error(x[np.triu_indices(len(x))]) for x in map(self.packed, orders)]

    def packed(self, k):
        index, rows = np.arange(len(self.vector)), []
        for modes in itertools.combinations(range(self.plan.n_modes), k):
            row = self.vector
            for mode in modes:
                signs = (-1.0) ** np.bitwise_count(index % 2**mode)
                row = np.where(index >> mode & 1, 0, signs * row[index | 2**mode])
            rows.append(row)
        return np.conj(rows) @ np.transpose(rows)


@pytest.fixture(scope="session")
def exact():
    """`exact(cas)` is a Result without noise, of the CI vector of `cas` or of another one."""

    def build(cas, vector=None):
        sector = fs.Sector(up=cas.nelecas[0], down=cas.nelecas[1])
        vector = cas.ci if vector is None else vector
        state = fs.interop.import_state(vector, "pyscf", n_modes=2 * cas.ncas, sector=sector)
        return fs.Result(Noiseless(state.amplitudes, sector))

    return build


@pytest.fixture(scope="session")
def measured():
    """`measured(cas, method, shots)` is a Result from simulated shots of the ground state."""

    def build(cas, method="tailored", shots=10**5, seed=0, **options):
        hamiltonian = fs.interop.from_pyscf(cas) if hasattr(cas, "ncas") else cas
        plan = fs.make_plan(hamiltonian, method=method, shots=shots, seed=0, **options)
        return fs.estimate(fs.simulate(plan, fs.ground_state(hamiltonian), seed=seed))

    return build


@pytest.fixture(scope="session")
def water():
    """`water(charge)` is a tightly converged mean field of water, bent out of all symmetry."""
    from pyscf import gto

    def build(charge=0, basis="6-31g", shift=0.0):
        atoms = f"O 0 0 {0.02 + shift}; H 0.80 0.05 0.58; H -0.72 0 0.61"
        mol = gto.M(atom=atoms, basis=basis, charge=charge, spin=charge, verbose=0)
        return mol.RHF().run(conv_tol=1e-13)

    return build


@pytest.fixture(scope="session", params=[(0, 4), (1, 3)], ids=["closed", "open"])
def solved(request, water):
    """A CASCI of water or its cation in four orbitals."""
    charge, electrons = request.param
    return water(charge).CASCI(4, electrons).run()


@pytest.fixture(scope="session")
def lih(molecule):
    return molecule("Li 0 0 0; H 0 0 1.6").CASCI(2, 2).run()
