"""Closed-form sets of anticommuting Majorana monomials, each read through a Gaussian unitary."""

from fermiscope._partition._partition import partition
from fermiscope.noise._channels import Noise
from fermiscope.plans._grouped import Grouping
from fermiscope.plans._plan import Plan
from fermiscope.plans._unitary_partition import partition_plan


def majorana_partition(
    hamiltonian: object,
    *,
    shots: int,
    reduction: str = "gaussian",
    max_gates: int | None = None,
    max_depth: int | None = None,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    seed: int | None = None,
) -> Plan:
    """Unitary partitioning with no search, and with circuits of under 2N CZ gates on a line.

    Real integrals on N modes give at most C(N,2)(N − 2) sets of two-body terms and N of one-body
    terms. The arguments are those of `unitary_partition`.
    """
    grouping = Grouping.checked(hamiltonian, shots, proxy, noise, seed)
    sets = partition(grouping.terms, method="majorana", reduction=reduction)
    sets = sets.within(max_gates=max_gates, max_depth=max_depth)
    return partition_plan("majorana-partition", grouping, sets)
