"""The derivatives behind the error bars, against differences of the plain functions."""

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate.statistics._compose import exact as without_error
from fermiscope._estimate.statistics._compose import with_systematic
from fermiscope.chemistry._nonlinear import draws, unbiased

QUANTITIES = {
    "nevpt2": fs.chemistry.nevpt2,
    "cumulants": lambda *given: fs.chemistry.nevpt2(*given, approximation="cumulant-3-4"),
    "energies": lambda *given: fs.chemistry.excitations(*given).energies,
    "strengths": lambda *given: fs.chemistry.excitations(*given).oscillator_strengths,
}


@pytest.mark.parametrize("name", QUANTITIES)
@pytest.mark.parametrize(("charge", "electrons"), [(0, 4), (1, 3)])
def test_a_systematic_error_of_the_rdms_carries_through(
    molecule, exact, rng, name, charge, electrons
):
    atoms = "H 0 0 0; H 0 0.3 1; H 0.2 0 2.1; H 0 0 3; H 0 1 3.9; H 1 1 4.4"
    cas = molecule(atoms, charge=charge, spin=charge).CASCI(4, electrons).run()
    other = cas.ci + 0.3 * rng.normal(size=cas.ci.shape)
    ours, theirs = (exact(cas, x / np.linalg.norm(x))._estimator.rdms for x in (cas.ci, other))

    def found(share, systematic):
        def rdms(orders):
            pairs = [
                (a.value, (b - a).value) for a, b in zip(ours(orders), theirs(orders), strict=True)
            ]
            return [
                with_systematic(without_error(a + share * d), "test", systematic * d[:, None])
                for a, d in pairs
            ]

        result = exact(cas)
        result._estimator.rdms = rdms
        return QUANTITIES[name](result, cas)

    slope = (found(1e-6, 0).value - found(-1e-6, 0).value) / 2e-6
    assert np.abs(slope).max() > 1e-3
    assert found(0, 1).systematic == pytest.approx(abs(slope), rel=1e-3, abs=1e-5)


def test_the_bias_of_a_sum_of_squares_is_removed(rng):
    x = fs.Estimate(1 + rng.normal(size=2000), np.ones(2000))
    ends = [[((x.value + s * move) ** 2).sum() for s in (1, -1)] for move in draws(x)]
    naive = (x * x).sum()
    assert naive.value - 2000 > 10 * naive.stderr
    assert abs(unbiased(naive, ends, x).value - 2000) < 3 * naive.stderr
