"""A few numbers by which simulated shots know their state."""

import numpy as np

from fermiscope._simulate.states._accepted import State
from fermiscope._simulate.states._mps import MatrixProductState
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import Array
from fermiscope.gaussian._state import GaussianState


def state_notes(state: State) -> dict[str, Array]:
    """Marks can be compared only between states of one form."""
    form = "covariance" if isinstance(state, GaussianState) else "amplitudes"
    return {"state": state_mark(state), "state_form": np.array(form)}


def state_mark(state: State) -> Array:
    """Fixed projections. Unlike a hash, they ignore rounding and a global phase."""
    turns = np.sqrt([[2], [3], [5], [7]]) * np.arange(1, 2 * state.n_modes + 1) ** 2
    if isinstance(state, GaussianState):
        return (np.sin(turns) @ state.covariance * np.cos(turns)).sum(axis=1)
    weights = np.exp(1j * turns[:, ::2] + 0.3 * np.sin(turns[:, 1::2]))
    return np.abs([_weighted_sum(state, row) for row in weights])


def _weighted_sum(state: State, weights: Array) -> complex:
    """Σ_b ψ_b Π_p weights[p]^b_p."""
    if isinstance(state, StateVector):
        rest = state.amplitudes
        for weight in weights:
            rest = rest.reshape(-1, 2) @ np.array([1, weight])
        return rest[0]
    assert isinstance(state, MatrixProductState)
    rest = np.ones(1)
    for tensor, weight in zip(state.tensors, weights[state.order], strict=True):
        rest = rest @ (tensor[:, 0] + weight * tensor[:, 1])
    return rest[0]
