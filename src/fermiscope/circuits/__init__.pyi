from ._circuit import Circuit as Circuit
from ._compile import compile_gaussian as compile_gaussian
from ._compile import compile_gaussians as compile_gaussians
from ._compile import compile_orbital_rotations as compile_orbital_rotations
from ._pauli import compile_pauli_rotations as compile_pauli_rotations
from .compilers._permutations import compile_permutations as compile_permutations
from .compilers._permutations import shorten_permutations as shorten_permutations
