"""Python takes "no" for true, so a switch that is not checked gives a wrong number in silence."""

import numpy as np
import pytest

import fermiscope as fs

SECTOR = fs.Sector(up=1, down=1)


def shots():
    plan = fs.plans.matchgate(4, sector=SECTOR, shots=2000, seed=1)
    return fs.simulate(plan, fs.ground_state(fs.hubbard(2)), seed=1)


def problem(**switch):
    return fs.sync.synchronization([(0, 1)], [np.eye(2)], **switch)


CALLS = [
    ("periodic", lambda **s: fs.hubbard((3, 3), **s)),
    ("periodic", lambda **s: fs.operators.ising(3, **s)),
    ("spin_orbitals", lambda **s: fs.MolecularHamiltonian(np.eye(2), np.zeros((2,) * 4), **s)),
    ("short", lambda **s: fs.plans.matchgate(4, shots=10, **s)),
    ("ancilla", lambda **s: fs.plans.symmetrized_pauli(4, shots=10, **s)),
    ("spin_adapted", lambda **s: fs.plans.haar(4, sector=SECTOR, shots=10, **s)),
    ("control_variates", lambda **s: fs.estimate(shots(), **s)),
    ("spin_summed", lambda **s: fs.estimate(shots()).natural_occupations(**s)),
    ("spin_summed", lambda **s: fs.interop.export_rdm(np.eye(2), "pyscf", **s)),
    ("connected", lambda **s: fs.estimate(shots()).correlations("occupation", **s)),
    ("pure", lambda **s: fs.GaussianState.nearest(np.zeros((2, 2)), **s)),
    ("orbital", lambda **s: fs.gaussian.GaussianUnitary.random(2, **s)),
    ("restricted", lambda **s: fs.gaussian.hartree_fock(fs.hubbard(2), **s)),
    ("measure", lambda **s: fs.plans.matchgate(2, shots=1).circuit(0).to_qasm(**s)),
    ("poses", problem),
    ("center", lambda **s: fs.sync.procrustes(np.ones((2, 3, 2)), **s)),
    ("hull", lambda **s: fs.sync.semidefinite(problem(), **s)),
    ("projected", lambda **s: fs.sync.Relaxation(problem(), **s)),
    ("local", lambda **s: fs.sync.Relaxation(problem()).plan(shots=100, **s)),
]


@pytest.mark.parametrize("value", ["no", (True, False)])
@pytest.mark.parametrize(("name", "call"), CALLS, ids=[name for name, _ in CALLS])
def test_a_switch_refuses_what_is_no_truth_value(name, call, value):
    with pytest.raises(fs.FermiscopeError, match=f"{name} must be true or false"):
        call(**{name: value})


@pytest.mark.parametrize("kind", [int, np.bool_])
def test_other_truth_values_act_as_the_plain_ones(kind):
    def plans(*values):
        return [
            fs.plans.matchgate(4, sector=SECTOR, shots=10, spin_adapted=value, seed=1).hash
            for value in values
        ]

    assert plans(kind(0), kind(1)) == plans(False, True)
    assert len(set(plans(False, True))) == 2
