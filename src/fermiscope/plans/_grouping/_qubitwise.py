"""Groups of Pauli terms that agree on every qubit."""

from fermiscope.noise._channels import Noise
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._grouping._grouped import Grouping
from fermiscope.plans._partition._conflicts import QUBITWISE


def qubitwise(
    hamiltonian: object,
    *,
    shots: int,
    minimize: str = "norm",
    effort: float = 1.0,
    encoding: str = JORDAN_WIGNER,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Read together the terms that commute qubit by qubit. It needs no two-qubit gates.

    Args:
        minimize: "norm" for the fewest shots, or "sets" for the fewest settings.
        effort: scales the recolouring that follows sorted insertion. 0 leaves it out.

    The other arguments are those of `termwise`.
    """
    grouping = Grouping.checked(hamiltonian, shots, encoding, proxy, noise, calibration_shots, seed)
    return grouping.local_plan("qubitwise", grouping.groups(QUBITWISE, minimize, effort))
