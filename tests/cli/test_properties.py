import pytest

import fermiscope as fs
from fermiscope._cli._properties import properties


def result_of(hamiltonian, method):
    plan = fs.make_plan(hamiltonian, method=method, shots=10**5, seed=0)
    return fs.estimate(fs.simulate(plan, fs.ground_state(hamiltonian), seed=0))


@pytest.fixture(scope="module")
def cas(molecule):
    return molecule("Li 0 0 0; H 0 0 1.6").CASCI(2, 2).run()


@pytest.mark.parametrize("method", ["tailored", "matchgate"])
def test_properties_come_as_a_record_as_text_and_as_tables(cas, method):
    hamiltonian = fs.interop.from_pyscf(cas)
    record, rows, tables = properties(result_of(hamiltonian, method), hamiltonian)
    assert record["atoms"] == ["Li", "H"]
    assert record["forces"].value == pytest.approx(-cas.nuc_grad_method().kernel(), abs=5e-3)
    assert record["natural_occupations"].value.sum() == pytest.approx(2, abs=0.02)
    debye = cas._scf.dip_moment(dm=cas.make_rdm1(), verbose=0)[2]
    assert float(tables[0].rows[1][3].split("±")[0]) == pytest.approx(debye, abs=0.1)
    assert ("real part" in tables[2].title) == (method == "tailored")
    assert len(tables) == 3 and all(row in rows for table in tables for row in table.rows)


def test_forces_that_cannot_be_found_leave_the_rest(cas):
    hamiltonian = fs.interop.from_pyscf(cas._scf.density_fit().run(), active_space=(2, 2))
    with pytest.warns(fs.FermiscopeWarning, match="leaves out the forces.*density fitting"):
        record, _, tables = properties(result_of(hamiltonian, "matchgate"), hamiltonian)
    assert record["forces"] is None and len(tables) == 2


def test_no_molecule_or_no_rdm_is_refused(cas):
    hamiltonian = fs.interop.from_pyscf(cas)
    result = result_of(hamiltonian, "commuting")
    with pytest.raises(fs.FermiscopeError, match="geometry"):
        properties(result, fs.hubbard(2))
    with pytest.raises(fs.FermiscopeError, match="tailored"):
        properties(result, hamiltonian)
