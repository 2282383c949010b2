"""Chapter 6: the 2-RDM of random Slater determinants, from matchgate shadows with noisy readout."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope._reproduce import _readout
from fermiscope._reproduce._rows import Row

DEFAULT = {"states": 3, "shots": [10_000, 30_000, 100_000], "rates": [0.1, 0.2]}
FULL = {"states": 20, "shots": [10_000, 100_000, 1_000_000], "rates": [0.1, 0.2, 0.3]}
MODES, PARTICLES = 8, 2


def measure(**point: Any) -> Row:
    orbitals = unitary_group.rvs(MODES, random_state=point["state"])[:, :PARTICLES]
    slater = fs.GaussianState.from_orbitals(orbitals)
    p, q = np.triu_indices(MODES, 1)
    exact = slater.rdm(2)[p, q][:, p, q]

    def error_of(result: fs.Result) -> float:
        return float(np.linalg.norm(result.packed_rdm(2).value - exact, 2))

    make_plan = partial(fs.plans.matchgate, MODES, sector=fs.Sector(particles=PARTICLES))
    return _readout.errors(make_plan, slater, error_of, **point)


points, findings, draw = partial(_readout.sweeps, measure), _readout.findings, _readout.draw
