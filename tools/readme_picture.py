"""Draws the README's picture: the steps and the extrapolation of `fermiscope run --example`."""

from pathlib import Path

import matplotlib.image
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

import fermiscope as fs
from fermiscope._cli._preparations import EXAMPLE, device_of
from fermiscope._report._mitigation import extrapolation, steps
from fermiscope._report._page import Picture


def pixels(picture):
    picture.figure.set_dpi(100)
    canvas = FigureCanvasAgg(picture.figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


ham, circuit = fs.read_hamiltonian(EXAMPLE[0]), fs.Circuit.from_qasm(EXAMPLE[1])
result = fs.measure(ham, circuit, device_of("gates:0.003", 8), shots=2 * 10**7, seed=1)
exact = fs.StateVector(circuit.apply(np.eye(2**8)[0])).expectation(ham).real
parts = [*steps(result, ham, exact), *extrapolation(result, ham, exact)]
image = np.vstack([pixels(part) for part in parts if isinstance(part, Picture)])
matplotlib.image.imsave(Path(__file__).parents[1] / "docs" / "figures" / "h4.png", image)
