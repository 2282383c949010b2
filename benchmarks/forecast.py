"""The forecast of `fs.compare` against rehearsals, and the rounds of `fs.measure(error=)`.

Names choose parts: rehearsals wide trotter rounds pure. With `--tuning`, `rehearsals` runs the
cases on which the model was first checked, and not those on which it is judged.
"""

import math
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
from _circuits import lucj, trotter, trotter_steps
from numpy.random import default_rng

import fermiscope as fs
from fermiscope._workflows._planning import METHODS
from fermiscope._workflows.measuring._campaign import Campaign
from fermiscope._workflows.measuring._reading import rounds_of
from fermiscope._workflows.measuring._request import Request
from fermiscope._workflows.measuring._to_error import run_to_error
from fermiscope.plans._core._shots import Batch, Shots

from harness import QUICK, molecule, report


def device(error, *, line=0):
    """With uneven errors if it is a line of so many qubits."""
    spread = np.random.default_rng(line).lognormal(-0.08, 0.4, line - 1) if line else 1
    return fs.noise.Device(pair=error * spread, single=error / 10, p01=0.006, p10=0.018)


SEEDS = range(1, 2 if QUICK else 4)
MOLECULAR = "tailored", "basis-rotation", "commuting"
LATTICE = "lattice", "tailored", "commuting"
TUNING = [
    ("H4", lambda: lucj("H4"), device(0.003), "twin", MOLECULAR),
    ("Water", lambda: lucj("H2O"), device(0.008), "twin", MOLECULAR),
    ("LiH", lambda: lucj("LiH"), device(0.001), "zne", MOLECULAR),
    ("Chain of 4, 3 steps", lambda: trotter(steps=3), device(0.003), "twin", LATTICE),
    ("Chain of 4, 2 steps", lambda: trotter(steps=2), device(0.006), "none", LATTICE),
]
JUDGED = [
    ("H4 at 1.25", lambda: lucj("H4 at 1.25"), device(0.003), "twin", MOLECULAR),
    ("H4 bent", lambda: lucj("H4 bent"), device(0.001), "twin", MOLECULAR),
    ("H2O bent", lambda: lucj("H2O bent"), device(0.005), "twin", MOLECULAR),
    ("LiH at 2.4", lambda: lucj("LiH at 2.4"), device(0.003), "twin", MOLECULAR),
    ("CH2 triplet", lambda: lucj("CH2 triplet"), device(0.003), "twin", MOLECULAR),
    ("H2S", lambda: lucj("H2S"), device(0.01), "twin", MOLECULAR),
    ("CH2O", lambda: lucj("CH2O"), device(0.003), "zne", MOLECULAR),
    ("H2S, 1 layer", lambda: lucj("H2S", repeats=1), device(0.002), "none", MOLECULAR),
    ("H4 bent, line", lambda: lucj("H4 bent", bridges=4), device(0.002, line=8), "twin", MOLECULAR),
    ("Chain of 4, 5 steps", lambda: trotter(time=0.15), device(0.003), "twin", LATTICE),
    ("Chain of 4, U = 8", lambda: trotter(steps=2, interaction=8), device(0.001), "zne", LATTICE),
    ("Chain of 4, U = 1", lambda: trotter(steps=4, interaction=1), device(0.008), "twin", LATTICE),
    ("Chain of 4, line", lambda: trotter(steps=1), device(0.002, line=8), "twin", LATTICE),
    ("2 × 2, 2 steps", lambda: trotter_steps((2, 2), 2), device(0.003), "twin", LATTICE),
    ("Chain of 5", lambda: trotter(5, steps=2, up=(0, 2, 4)), device(0.003), "twin", LATTICE),
    (
        "Chain of 5, U = 2",
        lambda: trotter(5, steps=3, interaction=2),
        device(0.002),
        "none",
        LATTICE,
    ),
    ("N2", lambda: lucj("N2", repeats=1), device(0.002), "twin", MOLECULAR[:2]),
    ("2 × 3, 1 step", lambda: trotter_steps((2, 3), 1), device(0.003), "twin", LATTICE),
    ("Chain of 8", lambda: trotter_steps(8, 1), device(0.002), "twin", ("lattice", "commuting")),
    ("H8", lambda: lucj("H8", repeats=1, bridges=4), device(0.001), "none", MOLECULAR[:2]),
]


def shot_variance(result, ham):
    """The squared error bar times the shots, less what the scatter of a few rounds adds to it."""
    rounds = rounds_of(result)
    energies = rounds.by_round(lambda arm: arm.expectations([ham])[0].real)
    return result.shots * rounds.weights**2 @ [energy.stderr**2 for energy in energies]


def rehearsals():
    ratios, others, regrets, doubts = [], [], [], []
    cases = TUNING if "--tuning" in sys.argv else JUDGED
    for name, make, machine, mitigation, methods in cases[:1] if QUICK else cases:
        ham, circuit = make()
        shots = {8: 150_000, 10: 60_000, 12: 40_000, 16: 30_000}[ham.n_modes]
        given = {"shots": shots, "gate_mitigation": mitigation}
        chosen = fs.measure(ham, circuit, machine, seed=1, **given).plan.method
        costs, words = {}, []
        methods = list(dict.fromkeys([chosen, *methods]))
        table = fs.compare(
            ham, preparation=circuit, noise=machine, methods=methods, seed=1, **given
        )
        for method in methods:
            # With so few shots the twin's step, and so the variance, differs from run to run.
            runs = [
                fs.measure(ham, circuit, machine, method=method, seed=s, **given) for s in SEEDS
            ]
            forecast = table.methods[method]
            costs[method] = np.mean([shot_variance(result, ham) for result in runs])
            (ratios if method == chosen else others).append(forecast.variance / costs[method])
            words.append(f"{method} {forecast.variance:.3g} / {costs[method]:.3g}")
            if systematic := np.mean([result.expectation(ham).systematic or 0 for result in runs]):
                words[-1] += f" ({forecast.systematic:.2g} / {systematic:.2g})"
                doubts += [forecast.systematic / systematic] * (method == chosen)
        regrets.append(costs[chosen] / min(costs.values()))
        print(
            f"    {name}, {mitigation}: {chosen}, {regrets[-1]:.2f}; {'; '.join(words)}", flush=True
        )
    for what, found in (("chosen method", ratios), ("other methods", others)):
        factors = np.exp(np.abs(np.log(found)))
        note = f"median {np.median(factors):.2f}; {(factors <= 2).sum()} of {len(found)} within 2"
        report(f"Forecast shots, {what}: worst factor", factors.max(), at_most=2, note=note)
    report("Shots of the chosen method over the best: worst", max(regrets), at_most=1.5)
    note = f"from {min(doubts):.2g} to {max(doubts):.2g}"
    report("Forecast over quoted systematic error: median", np.median(doubts), note=note)


def wide():
    ham, circuit = trotter_steps((2, 2) if QUICK else (6, 6), 1)
    start = time.perf_counter()
    table = fs.compare(ham, preparation=circuit, noise="gates:0.001", methods="all", error=0.3)
    note = f"{len(table.methods)} of {len(METHODS)} methods; recommends {table.recommended}"
    work = f"Forecast for a Trotter step on {ham.n_modes} qubits"
    report(work, time.perf_counter() - start, "s", at_most=30, note=note)
    print(table)


def trotter_errors():
    """Equal shots and the twin. The squared error is the variance plus the squared bias."""
    machine, runs = fs.noise.Device(pair=0.003, readout=0.01), 1 if QUICK else 3
    for sites, steps in [(4, 3)] + [((2, 3), 1)] * (not QUICK):
        ham, circuit = trotter_steps(sites, steps)
        state = fs.StateVector(circuit.apply(np.eye(1, 2**circuit.n_qubits)[0]))
        exact, errors = state.expectation(ham), {}
        for method in (None, "lattice", "tailored", "commuting"):
            options = {"shots": 10**6, "method": method, "gate_mitigation": "twin"}
            results = [fs.measure(ham, circuit, machine, seed=s, **options) for s in range(runs)]
            energies = [result.expectation(ham) for result in results]
            variance = np.mean([shot_variance(result, ham) / result.shots for result in results])
            bias = np.mean([energy.value for energy in energies]) - exact
            errors[method] = variance + max(bias**2 - variance / runs, 0), variance
            print(f"    {results[0].plan.method}: bias {bias:+.4f}, stderr {variance**0.5:.4f}")
            default = results[0].plan.method if method is None else default  # noqa: F821
        for method in ("tailored", "commuting"):
            lead, in_variance = np.divide(errors[method], errors[None])
            note = f"{in_variance:.3g} × in variance; the default is {default}; {runs} runs"
            work = f"Hubbard {sites}: squared error of {method} over default"
            report(work, lead, "×", at_least=3, note=note)


class OnState(Campaign):
    """Its shots come from a state vector, and a share of them from the sector's mixed state."""

    def run(self, source, qubits):
        state, mixed = source
        for number, arm in enumerate(self.arms):
            if arm.name in self.shots:
                continue
            seed, is_state = 1000 * self.recipe["seed"] + number, arm.role != "calibration"
            pure = state if is_state else fs.StateVector(np.eye(1, len(state.amplitudes))[0])
            bits, rng = fs.simulate(arm.plan, pure, seed=seed).to_bits()[1], default_rng(seed)
            rows = np.flatnonzero(rng.random(len(bits)) < mixed * is_state)
            halves = bits[rows].reshape(len(rows), 2, state.n_modes // 2)
            bits[rows] = rng.permuted(halves, axis=2).reshape(len(rows), state.n_modes)
            packed, shares = np.packbits(bits, axis=1, bitorder="little"), arm.plan.shares
            batch = Batch(f"{arm.name} {seed}", np.arange(len(shares)), shares, packed)
            self.shots[arm.name] = Shots(arm.plan, [batch], arm=arm)


def rounds(mixed=0.1, error=0.001):
    """The exact ground state of stretched H6, of which a share is mixed within the sector."""
    ham = fs.hubbard(3) if QUICK else molecule("h6_stretched")
    state, m, error = fs.ground_state(ham), ham.n_modes // 2, 0.01 if QUICK else error
    filled = [*range(ham.sector.up), *range(m, m + ham.sector.down)]
    circuit = fs.Circuit.from_gates([("x", p) for p in filled], n_qubits=2 * m)
    inside = (
        [ham.sector.down, ham.sector.up] == np.bitwise_count(np.divmod(np.arange(4**m), 2**m)).T
    ).all(1)
    noise = ham.to_pauli().to_sparse().diagonal().real[inside].mean()
    exact, spent, scores = (1 - mixed) * state.expectation(ham) + mixed * noise, {}, []
    for name, proxy in (("perfect", state), ("poor", "hartree-fock")):
        options = {"proxy": proxy, "hedge": mixed, "max_depth": None}
        request = Request.checked(
            ham,
            [circuit],
            method="tailored",
            gate_mitigation="none",
            device=fs.noise.Device(),
            seed=0,
            options=options,
        )
        first, spent[name] = Campaign.of(request, None), []
        for seed in range(1 if QUICK else 60):  # Chance scatter prolongs some runs of either.
            campaign = OnState(ham, first.templates, first.recipe | {"seed": seed})
            adapting = replace(request, seed=seed) if name == "poor" else None
            run_to_error(campaign, (state, mixed), None, error, None, adapting)
            result = campaign.results(quiet=True)[0]
            energy = result.expectation(ham)
            assert energy.error <= error
            spent[name].append(campaign.planned)
            scores += [(energy.value - exact) / energy.error] * (name == "poor")
    shots, pilot = rounds_of(result).convergence(ham)[0]
    unadapted = shots * (pilot.stderr / error) ** 2
    note = "; ".join(f"{k}: {np.mean(x):.2g}, median {np.median(x):.2g}" for k, x in spent.items())
    note += f"; {unadapted:.2g} with no adapting"
    ratio, work = np.mean(spent["poor"]) / np.mean(spent["perfect"]), f"H6, {mixed:.0%} mixed"
    report(f"{work}: shots, Hartree-Fock over perfect proxy", ratio, at_most=1.5, note=note)
    note = f"{sum(abs(z) <= 2 for z in scores)} of {len(scores)} within 2 error bars"
    report(f"{work}: RMS error over its bar", math.sqrt(np.mean(np.square(scores))), note=note)


PARTS = {"rehearsals": rehearsals, "wide": wide, "trotter": trotter_errors, "rounds": rounds}
PARTS["pure"] = lambda: rounds(0.0, 2.5e-4)


def main():
    warnings.simplefilter("ignore", fs.FermiscopeWarning)
    for name in [word for word in sys.argv[1:] if word in PARTS] or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
