import numpy as np
import pytest

import fermiscope as fs
from fermiscope.operators import majorana_values_from_rdms, rdm_from_majorana_values

import reference


@pytest.mark.parametrize("k", [1, 2, 3])
def test_rdms_from_majorana_values(rng, k):
    vector = reference.random_state(rng, 4)
    found = rdm_from_majorana_values(reference.majorana_values(vector, [2, 4, 6]), k, n_modes=4)
    np.testing.assert_allclose(found, reference.rdm(vector, k), atol=1e-12)


def test_majorana_values_from_rdms(rng):
    vector = reference.random_state(rng, 5, fs.Sector(particles=3))
    found = majorana_values_from_rdms(reference.rdm(vector, 1), reference.rdm(vector, 2))
    assert found == pytest.approx(reference.majorana_values(vector, [2, 4]), abs=1e-12)


def test_a_missing_value_is_never_taken_for_zero():
    with pytest.raises(fs.FermiscopeError, match=r"Γ\(0,2\) has no value"):
        rdm_from_majorana_values({(0, 1): 1.0}, 1, n_modes=2)
