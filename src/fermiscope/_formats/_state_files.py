"""States from .npy files."""

from pathlib import Path

from fermiscope._formats._files import read_npy
from fermiscope._simulate.states._accepted import State, as_state
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.errors import FermiscopeError, naming
from fermiscope.gaussian._state import GaussianState


def read_state(path: Path, *, n_modes: int) -> State:
    """A vector holds amplitudes, and a matrix the covariances of a Gaussian state."""
    try:
        with path.open("rb") as file:
            array = read_npy(file, path.stat().st_size, path)
    except OSError as error:
        raise FermiscopeError(
            f"{path}: cannot be read ({error.strerror}). Check the path."
        ) from error
    except FermiscopeError as error:
        raise FermiscopeError(f"{error} Save the state with numpy.save.") from error
    with naming(path):
        array = array.squeeze()  # A ket is often saved as a column.
        state = GaussianState(array) if array.ndim == 2 else StateVector(array)
        return as_state(state, n_modes=n_modes)
