"""Closed-form sets of anticommuting Majorana monomials, each read through a Gaussian unitary."""

from fermiscope.noise._channels import Noise
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._grouping._grouped import Grouping
from fermiscope.plans._grouping._unitary_partition import partition_plan
from fermiscope.plans._partition._partition import partition


def majorana_partition(
    hamiltonian: object,
    *,
    shots: int,
    reduction: str | None = None,
    max_gates: int | None = None,
    max_depth: int | None = None,
    encoding: str = JORDAN_WIGNER,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Unitary partitioning with no search, and with circuits of under 2N CZ gates on a line.

    Real integrals on N modes give at most C(N,2)(N − 2) sets of two-body terms and N of one-body
    terms. The arguments are those of `unitary_partition`.
    """
    grouping = Grouping.checked(hamiltonian, shots, encoding, proxy, noise, calibration_shots, seed)
    sets = partition(
        grouping.hamiltonian, method="majorana", encoding=encoding, reduction=reduction
    )
    sets = sets.within(max_gates=max_gates, max_depth=max_depth)
    return partition_plan("majorana-partition", grouping, sets)
