"""Draws the README's picture: the main plot of the report, for water under 2 % bit flips."""

from pathlib import Path

import fermiscope as fs
from fermiscope._cli._reading import WATER
from fermiscope._report._plots import energy_plot

water = fs.read_hamiltonian(WATER, basis="sto-3g")
state = fs.ground_state(water)
plan = fs.make_plan(water, shots=10**7, settings=10**5, seed=1)
result = fs.estimate(fs.simulate(plan, state, noise="bitflip:0.02", seed=1))
curves = result.raw.convergence(water), result.convergence(water)
path = Path(__file__).parents[1] / "docs" / "figures" / "water.png"
energy_plot(*curves, state.expectation(water)).savefig(path, dpi=110)
