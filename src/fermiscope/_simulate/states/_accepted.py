"""What is accepted wherever a state is expected."""

from typing import Protocol

import numpy as np

from fermiscope._simulate.states._mps import MatrixProductState
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.errors import FermiscopeError
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._foreign import adopt


class State(Protocol):
    @property
    def n_modes(self) -> int: ...


def as_state(value: object, *, n_modes: int | None = None) -> State:
    """`value` as one of our states, on `n_modes` modes if that is given."""
    value = adopt(value, "state", n_modes)
    if not isinstance(value, StateVector | GaussianState | MatrixProductState):
        remedy = (
            "Libraries order their qubits differently, so say what the array holds: "
            "StateVector(amplitudes) takes qubit 0 as least significant, and "
            "GaussianState(covariance) a covariance matrix. For another library's vector, use "
            "interop.import_state."
            if isinstance(value, np.ndarray | list)
            else "Make one with ground_state, dmrg, StateVector or GaussianState."
        )
        raise FermiscopeError(f"Expected a state, but received {type(value).__name__}. {remedy}")
    if n_modes is not None and value.n_modes != n_modes:
        raise FermiscopeError(
            f"Expected a state of {n_modes} modes, but this one has {value.n_modes}. "
            "Ancillas are not part of the state."
        )
    return value
