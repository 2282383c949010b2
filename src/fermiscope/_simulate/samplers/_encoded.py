"""A state of the modes on the qubits of a plan whose preparation is in another encoding."""

import numpy as np

from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import Array
from fermiscope._support.errors import warn
from fermiscope.operators._encodings import JORDAN_WIGNER, encoding_matrices
from fermiscope.plans._core._settings import Settings


def encoded_amplitudes(state: StateVector, settings: Settings) -> Array:
    """A copy of the amplitudes, as the preparation for these settings would hold them."""
    vector = state.amplitudes.copy()
    if (encoding := getattr(settings, "encoding_name", JORDAN_WIGNER)) != JORDAN_WIGNER:
        images = np.zeros(1, np.int64)
        for column in encoding_matrices(encoding, state.n_modes)[0].T:
            images = np.append(images, images ^ (column @ 2 ** np.arange(state.n_modes)))
        if _has_parity(vector[images]) and not _has_parity(vector):
            warn(
                f"This state seems to be in the {encoding} encoding already, but simulate takes a "
                "Jordan-Wigner state and encodes it. Give that state, or plan with no encoding."
            )
        vector[images] = state.amplitudes
    return vector


def _has_parity(vector: Array) -> bool:
    is_odd = np.bitwise_count(np.arange(len(vector))) & 1
    return bool(np.bincount(is_odd, np.abs(vector) ** 2, 2).min() < 1e-12)
