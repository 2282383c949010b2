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


def with_ancillas(vector, n_qubits):
    return np.pad(vector, (0, 2**n_qubits - len(vector)))


def outcome_probabilities(vector, observables):
    """Of commuting ±1 matrices, where bit j of an outcome is set if observable j gave −1."""
    branches = vector[None]
    for observable in observables:
        image = branches @ observable.T
        branches = np.concatenate([branches + image, branches - image]) / 2
    return (np.abs(branches) ** 2).sum(axis=1)


def permutation_probabilities(vector, order, signs):
    n = len(order) // 2
    moved = [sign * majorana(int(index), n) for index, sign in zip(order, signs, strict=True)]
    observables = [-1j * a @ b for a, b in zip(moved[0::2], moved[1::2], strict=True)]
    return outcome_probabilities(with_ancillas(vector, n), observables)


def after_misreads(probabilities, p01, p10):
    n = len(probabilities).bit_length() - 1
    errors = zip(np.broadcast_to(p01, n), np.broadcast_to(p10, n), strict=True)
    return kron(np.array([[1 - a, b], [a, 1 - b]]) for a, b in errors).real @ probabilities


def histograms(data):
    """[s, b] is how often setting s gave the outcome b."""
    settings, bits = data.to_bits()
    table = np.zeros((data.plan.n_settings, 2**data.plan.n_qubits))
    np.add.at(table, (settings, bits @ (1 << np.arange(data.plan.n_qubits))), 1)
    return table


def assert_drawn_from(counts, probabilities):
    """Pearson's test, which a right sampler fails once in a million seeds."""
    from scipy.stats import chi2

    expected = probabilities * counts.sum(axis=-1, keepdims=True)
    assert not counts[expected < 1e-9].any()
    common = expected > 5
    statistic = ((counts - expected)[common] ** 2 / expected[common]).sum()
    assert statistic < chi2.isf(1e-6, common.sum())


def assert_within_errors(estimate, truth, *, sigmas=5, least=0.7):
    """Every entry is within `sigmas`, and many entries scatter as their error bars say."""
    error, stderr = np.abs(np.asarray(estimate.value) - truth), np.asarray(estimate.stderr)
    assert (error <= sigmas * stderr + 1e-9).all(), f"{estimate} is not {truth}"
    if np.count_nonzero(random := stderr > 1e-7) > 200:
        assert least < np.sqrt(np.mean((error[random] / stderr[random]) ** 2)) < 1.3


def random_gaussian(rng, n_modes):
    """(vector, covariance) of the ground state of a random quadratic Hamiltonian."""
    pairs = list(itertools.combinations(range(2 * n_modes), 2))
    vector = np.linalg.eigh(sum(rng.normal() * monomial(pair, n_modes) for pair in pairs))[1][:, 0]
    covariance = np.zeros((2 * n_modes,) * 2)
    for pair, value in majorana_values(vector, [2]).items():
        covariance[pair], covariance[pair[::-1]] = value, -value
    return vector, covariance
