"""Gaussian unitaries and states as circuits for a line of qubits."""

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import U, gate_set
from fermiscope.circuits.compilers._matchgates import lower
from fermiscope.circuits.compilers._permutations import compile_permutations, shorten_permutations
from fermiscope.circuits.compilers._preparation import prepare
from fermiscope.gaussian._matrices import (
    NEGLIGIBLE,
    orbital_part,
    orthonormal,
    permutation_part,
    square_matrices,
)
from fermiscope.gaussian._network import block_network, givens_network, orbital_network
from fermiscope.gaussian._state import GaussianState
from fermiscope.gaussian._unitary import GaussianUnitary

DESIGNS = ("auto", "blocks", "givens", "orbital", "permutation")
_NEEDS = {"orbital": "keeps the number of particles", "permutation": "is a signed permutation"}


def compile_gaussian(
    target: ArrayLike | GaussianUnitary | GaussianState, *, gates: str = "cz", design: str = "auto"
) -> Circuit:
    """A circuit U on a line with U γ[μ] U† = Σ_ν Q[ν,μ] γ[ν], or one that prepares a state.

    | `design` | For | Method | Two-qubit gates, at most |
    |---|---|---|---|
    | "auto" | anything | the shortest of the next three that fits | |
    | "permutation" | signed permutations | sorts the Majoranas | n(n−1); about n²/3 CZ on average |
    | "orbital" | rotations of orbitals | Givens rotations | n(n−1), or n(n/2−1) if they keep spin |
    | "blocks" | any Q | n(n−1)/2 matchgates | n(n−1), in depth 2n |
    | "givens" | any Q, as a baseline | XX rotations | 2n(n−1), in depth 4n |

    "blocks" follows chapter 6 of Zhao, *Learning, Optimizing, and Simulating Fermions with Quantum
    Computers*. Diagonal blocks of Q, such as the two spins, are compiled side by side.

    A state of n modes takes at most n(n−1)/2 two-qubit gates, in depth 2n − 3. A Slater determinant
    of m particles takes at most 2m(n−m) − min(m, n−m).

    Args:
        target: an orthogonal matrix Q of shape (2n, 2n), a `GaussianUnitary`, or a pure
            `GaussianState` to make from |0…0⟩.
        gates: the two-qubit gate, "cz" or "sqrt-iswap".
        design: one of the table's. A state takes only "auto".

    Returns:
        A circuit whose two-qubit gates join neighbours, with qubit p for mode p.

    Raises:
        FermiscopeError: Q is not orthogonal or does not fit the design, or the state is mixed.

    Example:
        >>> import numpy as np, fermiscope as fs
        >>> exchange = np.eye(4)[[2, 3, 0, 1]]  # Of modes 0 and 1.
        >>> fs.compile_gaussian(exchange).two_qubit_count
        2
    """
    native, design = gate_set(gates), one_of("design", design, DESIGNS)
    if isinstance(target, GaussianState):
        if design != "auto":
            raise FermiscopeError(
                f'The design "{design}" is for unitaries. Leave it out for a state.'
            )
        return _shortest([*_prepare_matching(target, gates), prepare(target, native)])
    unitary = target if isinstance(target, GaussianUnitary) else GaussianUnitary(target)  # type: ignore[arg-type]
    stack = unitary.matrix[None]
    found: list[Circuit] = []
    if design in ("auto", "permutation") and (parts := permutation_part(stack[0])):
        found += compile_permutations(parts[0][None], parts[1][None], gates=gates)
    if design in ("auto", "orbital") and (orbitals := orbital_part(stack)) is not None:
        found += lower(orbital_network(orbitals), native)
    if design not in _NEEDS:
        found += lower((givens_network if design == "givens" else block_network)(stack), native)
    if not found:
        raise FermiscopeError(
            f'The design "{design}" needs a matrix that {_NEEDS[design]}, which this one is not. '
            "Leave design out."
        )
    return _shortest(found)


def _shortest(found: list[Circuit]) -> Circuit:
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda circuit: (circuit.two_qubit_count, circuit.two_qubit_depth))


def _prepare_matching(state: GaussianState, gates: str) -> list[Circuit]:
    """If the state pairs up the Majoranas, the circuit that measures those pairs, run backward."""
    pairs = np.argwhere(state.covariance > 1 - NEGLIGIBLE)
    if not len(pairs) == state.n_modes == np.count_nonzero(state.covariance > NEGLIGIBLE):
        return []
    settings = shorten_permutations(pairs.reshape(1, -1))
    return [compile_permutations(*settings, gates=gates)[0].inverse()]


def compile_gaussians(matrices: ArrayLike, *, gates: str = "cz") -> CircuitBatch:
    """Circuits on a line with U γ[μ] U† = Σ_ν Q[ν,μ] γ[ν], in the "blocks" design.

    Args:
        matrices: orthogonal matrices Q, of shape (settings, 2n, 2n).
        gates: the two-qubit gate, "cz" or "sqrt-iswap".

    Returns:
        A batch, which has a length and gives a `Circuit` for each index.

    Raises:
        FermiscopeError: a matrix is not orthogonal, or the batch would not fit in memory.
    """
    return lower(block_network(_checked_stack(matrices, majorana=True)), gate_set(gates))


def compile_orbital_rotations(matrices: ArrayLike, *, gates: str = "cz") -> CircuitBatch:
    """Networks of Givens rotations on a line, with U a†_p U† = Σ_q u[q,p] a†_q.

    Args:
        matrices: unitary matrices u, of shape (settings, n, n).
        gates: the two-qubit gate, "cz" or "sqrt-iswap".

    Returns:
        A batch, which has a length and gives a `Circuit` for each index.

    Raises:
        FermiscopeError: a matrix is not unitary, or the batch would not fit in memory.
    """
    return lower(orbital_network(_checked_stack(matrices, majorana=False)), gate_set(gates))


def fixed_layout(matrices: Array, *, orbital: bool, gates: str = "cz") -> tuple[Circuit, Array]:
    """(layout, angles): setting s is `layout` with angles[s, k] in its k-th single-qubit gate.

    No gate is dropped, so one parameterized circuit serves the whole stack. The layout depends only
    on the diagonal blocks that all the matrices share, such as those of spin.
    """
    stack = _checked_stack(matrices, majorana=not orbital)
    network = orbital_network(stack) if orbital else block_network(stack)
    batch = lower(network, gate_set(gates), prune=False)
    return batch[0], batch.angles[batch.kinds == U].reshape(len(batch), -1, 3)


def _checked_stack(matrices: ArrayLike, *, majorana: bool) -> Array:
    require_memory(
        (80.0 if majorana else 240.0) * np.size(matrices),
        "Compiling these matrices",
        "Compile them in parts.",
    )
    stack = square_matrices("matrices", matrices, majorana=majorana, stack=True)
    return orthonormal("Each matrix", stack)
