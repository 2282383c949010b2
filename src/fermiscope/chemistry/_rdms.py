"""The RDMs that chemistry asks of a result, and the plan to name when the shots lack them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fermiscope._estimate.statistics._compose import concatenate
from fermiscope._support.errors import FermiscopeError

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope._estimate.statistics._uncertain import Estimate


@contextmanager
def needing(what: str, method: str) -> Iterator[None]:
    """Say which quantity an error in reading the shots is about, and which plan gives it."""
    try:
        yield
    except FermiscopeError as error:
        cause = str(error).partition(" Use the method ")[0]  # Ours is the remedy that fits.
        raise FermiscopeError(
            f"{what} cannot be found from these shots. {cause} It takes a plan of the method "
            f"{method}."
        ) from error


def spin_free_rdm(result: Result, order: int, what: str) -> Estimate:
    """The spin-summed 1- or 2-RDM in PySCF's order, with the symmetry of real integrals."""
    with needing(what, "tailored, cover or matchgate"):
        return result._spin_free_rdm(order)


def packed_rdms(result: Result, order: int, what: str, method: str) -> Estimate:
    """The real parts of `packed_rdm(k)` for k up to `order`, flattened and joined."""
    with needing(what, method):
        return concatenate(result.packed_rdm(k).real.reshape(-1) for k in range(1, order + 1))
