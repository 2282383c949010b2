import pytest

import fermiscope as fs


@pytest.fixture(scope="module")
def result():
    ham = fs.hubbard(2)
    plan = fs.make_plan(ham, method="matchgate", shots=5000, seed=1)
    return fs.estimate(fs.simulate(plan, fs.ground_state(ham), seed=2))


def test_the_plot_ends_at_the_energy(result):
    ham = fs.hubbard(2)
    curve = result.plot(hamiltonian=ham, exact=-1.0).axes[-1].lines[0]
    assert curve.get_ydata()[-1] == pytest.approx(result.expectation(ham).value)
    with pytest.raises(fs.FermiscopeError, match="hamiltonian="):
        result.plot()
    with pytest.raises(fs.FermiscopeError, match="occupations"):
        result.plot("budget")


def test_the_report_is_written(result, tmp_path):
    result.report(tmp_path / "a.html", hamiltonian=fs.hubbard(2))
    assert str(result.expectation(fs.hubbard(2))) in (tmp_path / "a.html").read_text("utf-8")
    with pytest.raises(fs.FermiscopeError, match="absent"):
        result.report(tmp_path / "absent" / "a.html")
