"""Dense matrices: slow, and obviously right. Qubit 0 is least significant."""

import itertools
from functools import cache, reduce

import numpy as np

import fermiscope as fs

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def kron(factors):
    return reduce(np.kron, list(factors)[::-1]).astype(complex)


def pauli(word):
    """`word[j]` acts on qubit j."""
    return kron(PAULIS[letter] for letter in word)


@cache
def annihilator(mode, n_modes):
    lower = np.array([[0, 1], [0, 0]])
    return kron([PAULIS["Z"]] * mode + [lower] + [PAULIS["I"]] * (n_modes - mode - 1))


@cache
def majorana(index, n_modes):
    a = annihilator(index // 2, n_modes)
    return -1j * (a - a.conj().T) if index % 2 else a + a.conj().T


def monomial(indices, n_modes):
    k = len(indices)
    product = reduce(np.matmul, [majorana(i, n_modes) for i in indices], np.eye(2**n_modes))
    return (-1j) ** (k * (k - 1) // 2) * product


def matrix(operator):
    n = operator.n_modes
    total = np.zeros((2**n, 2**n), complex)
    if isinstance(operator, fs.MajoranaSum):
        for indices, value in operator.terms().items():
            total += value * monomial(indices, n)
    elif isinstance(operator, fs.PauliSum):
        for label, value in operator.terms().items():
            letters = {int(factor[1:]): factor[0] for factor in label.split() if factor != "I"}
            total += value * pauli(letters.get(qubit, "I") for qubit in range(n))
    else:
        total += molecular_matrix(operator)
    return total


def molecular_matrix(hamiltonian):
    n, one, two = hamiltonian.n_modes, hamiltonian.one_body, hamiltonian.two_body
    m = one.shape[-1]
    a = np.array([annihilator(p, n) for p in range(n)]).reshape(n // m, m, 2**n, 2**n)
    one, two = np.broadcast_to(one, (2, m, m)), np.broadcast_to(two, (3, m, m, m, m))
    total = hamiltonian.constant * np.eye(2**n, dtype=complex)
    for s in range(n // m):
        total += np.einsum("pq,pji,qjk->ik", one[s], a[s].conj(), a[s], optimize=True)
        for t in range(n // m):
            block = two[s + t] if s <= t else two[1].transpose(2, 3, 0, 1)
            pair = a[t][:, None] @ a[s][None]
            total += np.einsum("pqrs,rpji,sqjk->ik", block, pair.conj(), pair, optimize=True) / 2
    return total


def expectation(vector, operator):
    return np.vdot(vector, matrix(operator) @ vector)


def rdm(vector, k):
    n = len(vector).bit_length() - 1
    lowered = vector[None]
    for _ in range(k):
        lowered = np.array([annihilator(p, n) @ row for row in lowered for p in range(n)])
    return (lowered.conj() @ lowered.T).reshape((n,) * (2 * k))


def majorana_values(vector, degrees):
    n = len(vector).bit_length() - 1
    return {
        indices: np.vdot(vector, monomial(indices, n) @ vector).real
        for degree in degrees
        for indices in itertools.combinations(range(2 * n), degree)
    }


def in_sector(n_modes, sector):
    """Which basis states lie in the sector."""
    bits = (np.arange(2**n_modes)[:, None] >> np.arange(n_modes)) & 1
    if sector is None:
        return np.ones(2**n_modes, bool)
    has_total = bits.sum(axis=1) == sector.particles
    if sector.up is None:
        return has_total
    return has_total & (bits[:, : n_modes // 2].sum(axis=1) == sector.up)


def random_complex(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_state(rng, n_modes, sector=None):
    vector = random_complex(rng, 2**n_modes) * in_sector(n_modes, sector)
    return vector / np.linalg.norm(vector)


def random_hamiltonian(rng, n_orbitals, *, layout="restricted", real=False, sector=None):
    m = n_orbitals
    one, two = random_complex(rng, 2, m, m), random_complex(rng, 3, m, m, m, m) / 4
    if real:
        one, two = one.real, two.real + two.real.swapaxes(1, 2)
    one = one + one.swapaxes(1, 2).conj()
    two = two + two.transpose(0, 2, 1, 4, 3).conj()
    two[::2] = two[::2] + two[::2].transpose(0, 3, 4, 1, 2)
    if layout != "unrestricted":
        one, two = one[0], two[0]
    spin_orbitals = layout == "spin-orbitals"
    return fs.MolecularHamiltonian(one, two, 0.7, sector=sector, spin_orbitals=spin_orbitals)
