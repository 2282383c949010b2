"""Every gate mitigation on the same three circuits, with equal shots: the manual's table.

The circuits have 4 qubits, so that two copies fit the judge. Its CZ gates have an uneven error of
1 %, from Aer's depolarizing and decay and a coherent phase. The second device adds noise that only
a twin can see: qubits decay while they wait, and a fifth of the gate error is not amplified by
folding. Outcomes get their expected counts, which shows the bias alone, except in pec.
"""

import functools
import warnings

import numpy as np
from _averaged_aer import Noise, distributions
from _circuits import MOLECULES, chain, exact_energy, hardware_efficient, lucj, trotter
from _experiments import Judged

import fermiscope as fs
from fermiscope._experiment._whole_circuits import WholeCircuits
from fermiscope.mitigate._mitigation import MITIGATIONS
from fermiscope.plans._core._shots import Batch, Shots

from harness import QUICK, report

SHOTS = 2 * 10**6
DEVICES = {"gate noise": Noise(0.01), "hidden noise": Noise(0.01, idle=0.15, fixed=0.2)}
MOLECULES["H2"] = chain(1.5, 2), "sto-3g", 0, 2, 2


def chances_of(arm, settings, copies, noise):
    """[circuit, outcome] for whole circuits, with qubit 0 the least significant bit."""
    n = arm.plan.n_qubits
    found, start = np.empty((len(settings), 2**n)), np.array([1.0, 0, 0, 1])
    for program in WholeCircuits(arm).programs(settings, copies):
        state = functools.reduce(np.multiply.outer, [start] * n)
        states = np.broadcast_to(state, (len(program.places), *state.shape))
        for qubits, matrices in noise.steps(program.circuits, 1, 1.0, n):
            axes, front = np.add(qubits, 1), range(1, 1 + len(qubits))
            moved = np.moveaxis(states, axes, front)
            moved = (matrices @ moved.reshape(*matrices.shape[:2], -1)).reshape(moved.shape)
            states = np.moveaxis(moved, front, axes)
        for a, b in noise.readout(n):
            effects = np.array([[1 - a, b], [a, 1 - b]]) @ [start / 2, start * [1, 1, 1, -1] / 2]
            states = np.tensordot(states, effects, (1, 1))
        found[program.places] = states.T.reshape(2**n, -1).T.clip(min=0)
    return found / found.sum(axis=1, keepdims=True)


def with_errors(arm, noise, rng):
    """The shots of every copy with its inserted errors. Twirls do not change Pauli noise."""
    counts = arm.plan.shares // arm.block
    settings, copies = np.arange(len(counts)).repeat(counts), np.concatenate([*map(range, counts)])
    drawn = rng.multinomial(arm.block, chances_of(arm, settings, copies, noise))
    bits = np.tile(np.arange(drawn.shape[1], dtype=np.uint8), len(drawn)).repeat(drawn.ravel())
    notes = {"copies": np.column_stack([settings, copies, drawn.sum(axis=1)])}
    batch = Batch(arm.name, settings, drawn.sum(axis=1), bits[:, None], notes)
    return Shots(arm.plan, [batch], arm=arm)


class Judge(Judged):
    """It also takes arms with a control qubit, and arms with inserted errors."""

    @functools.cache  # noqa: B019
    def _distributions(self, name, level):
        arm = self.first[name]
        if arm.plan.n_qubits % 2:
            settings = np.arange(len(arm.plan.settings))
            return chances_of(arm, settings, 0 * settings, self.noise)
        found = distributions(arm, self.noise, level)
        return found / found.sum(axis=1, keepdims=True)

    def energy(self):
        campaign, rng = self.campaign, np.random.default_rng(1)
        results = campaign.results

        def with_copies(**options):
            for arm in campaign.arms:
                if "errors" in arm.notes:
                    campaign.shots[arm.name] = with_errors(arm, self.noise, rng)
            return results(**options)

        campaign.results = with_copies
        return self.result().expectation(campaign.hamiltonian)


def main():
    warnings.simplefilter("ignore")
    cases = {
        "LUCJ of H2": lucj("H2"),
        "Trotter steps": trotter(2, steps=4, up=(0,), down=(1,)),
        "hardware-efficient": hardware_efficient("H2"),
    }
    for device, noise in list(DEVICES.items())[: 1 if QUICK else None]:
        for case, (ham, circuit) in list(cases.items())[: 1 if QUICK else None]:
            exact = exact_energy(ham, circuit)
            for name in [name for name in MITIGATIONS if name != "auto"]:
                work = f"{device}, {case}, {name}: bias"
                gate = fs.mitigate.Pec(circuits=4000) if name == "pec" else name
                try:
                    energy = Judge(ham, circuit, noise, SHOTS, gate=gate).energy()
                except fs.FermiscopeError as refusal:
                    print(f"{work:<62} refused: {refusal}")
                    continue
                bias, stderr = 1e3 * (energy.value - exact), 1e3 * energy.stderr
                note = f"{bias:+.1f}, stderr {stderr:.1f}"
                if name != "none":
                    note += f", systematic {1e3 * energy.systematic:.1f}"
                most = 2e3 * energy.error if name != "none" and device == "gate noise" else None
                report(work, abs(bias), "× 0.001", at_most=most, note=note)


if __name__ == "__main__":
    main()
