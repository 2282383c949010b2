import numpy as np
import pytest

from fermiscope.operators._monomials import MonomialKeys
from fermiscope.plans._covers._quarter_turns import twins
from fermiscope.plans._covers._search import Demand


@pytest.mark.parametrize("blocks", [((0, 1, 2, 3),), ((0, 1, 2), (3, 4)), ((0, 2, 4), (1, 3, 5))])
def test_the_search_joins_the_monomials_that_the_estimator_joins(blocks):
    """Otherwise a cover would lack monomials that the estimator counts on."""
    n_modes = sum(map(len, blocks))
    numbering, demand = MonomialKeys(n_modes, 6), Demand(blocks, 3, 1, folded=True)
    keys = np.arange(len(numbering))
    images, is_even = [numbering.indices(keys)], np.ones(len(keys), bool)
    for block in blocks:
        is_even &= np.isin(images[0] // 2, block).sum(axis=1) % 2 == 0
        images += [twins(image, block, n_modes)[0] for image in images]
    least = np.min([numbering.keys(image) for image in images], axis=0)
    assert (demand._classes == least)[is_even].all()
    assert (demand._wanted == (is_even & (least == keys) & (keys > 0))).all()
