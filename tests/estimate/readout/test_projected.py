import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate.readout._projected import ProjectedMisreads
from fermiscope.plans._core._score import Score


@pytest.mark.parametrize("kept", [[], [(range(6), 3)], [(range(3), 2), (range(3, 6), 1)]])
@pytest.mark.parametrize("longest", [2, 3])
def test_a_shot_is_weighed_by_the_inverse_channel_and_the_projector(rng, kept, longest):
    strings = np.arange(64)
    masks = np.tile([m for m in range(1, 64) if m.bit_count() <= longest], 2)
    settings, weights = np.repeat([0, 1], len(masks) // 2), rng.normal(size=len(masks))
    score = Score(fs.hubbard(3).to_majorana(), 0.0, settings, masks[:, None], weights)
    inverses = np.linalg.inv([[[1 - a, a], [b, 1 - b]] for a, b in rng.random((6, 2)) / 10])
    rates = SimpleNamespace(value=np.zeros((6, 2)), inverses=lambda: inverses)
    bits = strings[:, None] >> np.arange(6) & 1
    channel = inverses[np.arange(6), bits[:, None], bits].prod(axis=-1)
    for modes, count in kept:
        channel = channel * (bits[:, modes].sum(axis=1) == count)
    signs = 1.0 - 2 * (np.bitwise_count(strings[:, None] & masks) & 1)
    asked = np.array(list(itertools.product(range(3), strings)))
    values, units = ProjectedMisreads(score, None, kept, rates).values(
        asked[:, 0], asked[:, 1:].astype(np.uint64)
    )
    wanted = [channel @ signs @ (weights * (settings == setting)) for setting in range(3)]
    assert values[:, 0] == pytest.approx(np.ravel(wanted))
    assert units == pytest.approx(np.tile(channel.sum(axis=1), 3))
