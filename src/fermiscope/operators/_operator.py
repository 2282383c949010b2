"""What is accepted wherever an operator is expected."""

from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._foreign import adopt
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._sums import MajoranaSum, PauliSum

Operator = MajoranaSum | PauliSum | MolecularHamiltonian
"""Each has `n_modes`, `sector`, `to_majorana()` and `to_pauli()`."""


def as_operator(value: object, *, n_modes: int | None = None) -> Operator:
    """`value` as one of our operators, on `n_modes` modes if that is given.

    An operator of another library is converted, if its meaning is certain.
    """
    value = adopt(value, "operator", n_modes)
    if not isinstance(value, Operator) and hasattr(value, "to_majorana"):
        value = value.to_majorana()  # Such as a QuadraticHamiltonian, from a higher layer.
    if not isinstance(value, Operator):
        raise FermiscopeError(
            "Expected a MolecularHamiltonian, MajoranaSum or PauliSum, but received "
            f"{type(value).__name__}. Read a file with read_hamiltonian, or write terms with "
            "PauliSum.from_terms or MajoranaSum.from_ladder."
        )
    if n_modes is not None and value.n_modes != n_modes:
        raise FermiscopeError(
            f"Expected an operator on {n_modes} modes, but this one has {value.n_modes}. "
            "Use one in the same orbitals, or build it with that n_modes."
        )
    return value


def as_hamiltonian(value: object, *, n_modes: int | None = None) -> Operator:
    """Like `as_operator`, and refuses one that is not Hermitian."""
    operator = as_operator(value, n_modes=n_modes)
    if not isinstance(operator, MolecularHamiltonian):
        operator._real_coefficients()
    return operator
