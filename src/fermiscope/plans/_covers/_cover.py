"""Covers: few permutations that between them show every element of an RDM."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope._support.streams import generator, resolve_seed
from fermiscope.noise._channels import Noise, as_noise
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, weighted_shares
from fermiscope.plans._covers._projective import involutions, round_robin
from fermiscope.plans._covers._search import Demand
from fermiscope.plans._fermionic._matchgate import Blocks, share_seen, twirl_blocks
from fermiscope.plans._kinds._permutations import Permutations

_TIMES_TO_TWIRL = 20
"""A term read in this many random places has an error bar that allows for unequal qubits."""
_MOST_SEARCHED = 20
"""Modes. Above, and with no sector, no search comes near the algebraic cover."""


class Cover(NamedTuple):
    """Each row of `matchings` pairs its entries 2j and 2j+1, within the blocks."""

    construction: str
    matchings: Array
    blocks: Blocks


def cover(
    n_modes: int,
    *,
    shots: int,
    k: int = 2,
    times: int | None = None,
    sector: Sector | None = None,
    construction: str = "smallest",
    noise: Noise | str | None = None,
    seed: int | None = None,
) -> Plan:
    """The fewest circuits that we can find to measure the whole k-RDM, and all lower ones.

    The circuits are Majorana permutations, as in `matchgate`, but chosen so that each product of up
    to 2k Majorana operators is measured. `fs.bounds.cover_settings` counts them.

    With `times` below 20, `mitigation="device"` is done only on request, and warns: without random
    signs, unequal misreads of 0 and 1 leave a bias.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        shots: the total number of shots.
        k: the order of the RDM.
        times: how many settings must measure each term. Below 20 the circuits are as short as they
            can be. Each term is then read on the same few qubits, whose errors one factor cannot
            undo, so symmetry adjustment is refused. From 20 on, pairs are read on random qubits
            with random signs, and it applies. By default 1, or 20 given `noise` and a sector.
        sector: the particle numbers of the state. They make terms equal in sets of up to four, and
            only one of each set is measured. So the state must lie in this sector.
        construction: "random" draws settings until all terms are covered. "algebraic" takes a round
            robin of 2n − 1 settings for k = 1. For k = 2 it takes the involutions of PSL(2,q), with
            q the least odd prime power ≥ 2n − 1: q(q−1)/2 settings for q ≡ 3 mod 4, and else
            q(q+1)/2. "search" adds settings one by one, improves each by letting pairs trade
            partners, and then tries to drop some. "smallest" keeps the best of these.
        noise: the readout noise to expect. It only sets the default of `times`.
        seed: fixes the result. The search counts its steps, not its time.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.

    Raises:
        FermiscopeError: if there are too few shots for the settings, or "algebraic" is asked for
            with k > 2.

    Example:
        >>> import fermiscope as fs
        >>> len(fs.plans.cover(6, k=1, shots=1000, construction="algebraic").shots_per_setting)
        11
    """
    shots, seed = checked_shots(shots), resolve_seed(seed)
    if times is None:
        times = 1 if as_noise(noise) is None or sector is None else _TIMES_TO_TWIRL
    found = find_cover(n_modes, k, times, sector, construction, seed)
    is_twirled = times >= _TIMES_TO_TWIRL
    settings = _placed(found, generator(seed, "places"))
    if not is_twirled:
        from fermiscope.circuits import shorten_permutations

        settings = Permutations(*shorten_permutations(settings.order, settings.signs))
    return Plan(
        "cover",
        n_modes,
        settings,
        weighted_shares(shots, np.ones(len(settings)), least=1 if is_twirled else 2),
        sector=sector,
        seed=seed,
        random=is_twirled,
        twirled=is_twirled,
        blocks=found.blocks,
        details={
            "construction": found.construction,
            "times": int(times),
            "order": int(k),
            "uniform": False,
            "folded": sector is not None,
        },
    )


def find_cover(
    n_modes: int, k: int, times: int, sector: Sector | None, construction: str, seed: int
) -> Cover:
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    k, sector = whole_number("k", k, least=1, most=4), checked_sector(sector, n_modes)
    times = whole_number("times", times, least=1, most=10**6)
    one_of("construction", construction, ("smallest", "random", "algebraic", "search"))
    if construction == "algebraic" and k > 2:
        raise FermiscopeError(
            f'There is no algebraic cover for k = {k}. Use the construction "search" or "random".'
        )
    spin_adapted = False if construction == "algebraic" else None
    ancilla = None if times >= _TIMES_TO_TWIRL else False
    blocks = twirl_blocks(n_modes, sector, spin_adapted=spin_adapted, ancilla=ancilla)
    n_qubits = sum(map(len, blocks))
    depth = min(k, n_qubits)
    rarest = share_seen((tuple(range(n_qubits)),), [min(depth, n_qubits // 2)])
    require_memory(
        100 * n_qubits * times / rarest,
        f"A cover of the {k}-RDM of {n_modes} modes, {times:,} times over,",
        "Use the method matchgate.",
    )
    covers = []
    if construction in ("smallest", "algebraic") and k <= 2 and len(blocks) == 1:
        once = (round_robin if depth == 1 else involutions)(2 * n_qubits)
        covers.append(Cover("algebraic", np.tile(once, (times, 1)), blocks))
        is_unbeaten = sector is None and (k == 1 or (n_modes > _MOST_SEARCHED and times == 1))
        if construction == "algebraic" or is_unbeaten:
            return covers[0]
    demand = Demand(blocks, depth, times, folded=sector is not None)
    for name, build in (("search", demand.searched_cover), ("random", demand.random_cover)):
        if construction in ("smallest", name):
            most = min((len(found.matchings) for found in covers), default=math.inf)
            matchings = build(generator(seed, name), most)
            covers += [] if matchings is None else [Cover(name, matchings, blocks)]
    return min(covers, key=lambda found: len(found.matchings))


def _placed(found: Cover, rng: np.random.Generator) -> Permutations:
    """In random order, with each pair on a random qubit of its block, and with random signs."""
    homes = np.empty(found.matchings.shape[1] // 2)
    for b, block in enumerate(found.blocks):
        homes[list(block)] = b
    pairs = rng.permuted(rng.permutation(found.matchings).reshape(-1, len(homes), 2), axis=2)
    places = np.argsort(homes[pairs[..., 0] // 2] + rng.random(pairs.shape[:2]) / 2)
    order = np.take_along_axis(pairs, places[..., None], axis=1).reshape(len(pairs), -1)
    return Permutations(order, 1 - 2 * rng.integers(2, size=order.shape))
