"""`fs.measure` from its design to its Result, with the shots drawn from a judge's distributions."""

import functools
import warnings
from dataclasses import replace

import numpy as np
from _averaged_aer import distributions

from fermiscope._workflows.measuring._campaign import Campaign
from fermiscope._workflows.measuring._request import Request
from fermiscope.plans._core._shots import Batch, Shots


class Judged:
    """Each arm's distributions are computed once, and sampled as often as wanted."""

    def __init__(
        self, ham, circuit, noise, shots, *, by_aer=True, method=None, gate="auto", **more
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            request = Request.checked(
                ham,
                [circuit],
                shots=shots,
                method=method,
                gate_mitigation=gate,
                seed=1,
                options=more,
            )
            self.campaign = Campaign.of(request, None)
        self.campaign.add_rounds(shots)
        self.noise, self.by_aer = noise, by_aer
        self.n_rounds = self.campaign.arms[-1].round + 1
        self.first = {arm.notes.get("of"): arm for arm in reversed(self.campaign.arms)}

    @functools.cache  # noqa: B019
    def _distributions(self, name, level):
        noise, arm = self.noise, self.first[name]
        if noise.drift:
            noise = replace(noise, misreads=tuple(level * p for p in noise.misreads))
        found = distributions(arm, noise, level, self.by_aer)
        return found / found.sum(axis=1, keepdims=True)

    def result(self, seed=None):
        """Without a seed each outcome gets its expected count, which shows the bias alone."""
        rng = np.random.default_rng(seed or 0)
        for arm in self.campaign.arms:
            level = 1 + self.noise.drift * ((arm.round + 0.5) / self.n_rounds - 0.5) * 4 / 3
            chances, shares = self._distributions(arm.notes.get("of"), level), arm.plan.shares
            if seed is None:
                edges = np.floor(
                    chances.cumsum(axis=1) * shares[:, None] + rng.random((len(shares), 1))
                )
                counts = np.diff(np.minimum(edges, shares[:, None]), prepend=0).astype(int)
            else:
                counts = rng.multinomial(shares, chances)
            outcomes = np.tile(np.arange(chances.shape[1], dtype="<u2"), len(shares))
            bits = np.repeat(outcomes, counts.ravel()).view(np.uint8).reshape(-1, 2)
            bits = bits[:, : -(-arm.plan.n_qubits // 8)]
            batch = Batch(f"{arm.name} {seed}", np.arange(len(shares)), counts.sum(axis=1), bits)
            self.campaign.shots[arm.name] = Shots(arm.plan, [batch], arm=arm)
        return self.campaign.results(quiet=True)[0]
