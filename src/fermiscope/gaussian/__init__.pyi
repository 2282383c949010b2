from ._mean_field import hartree_fock as hartree_fock
from ._mean_field import hartree_fock_bogoliubov as hartree_fock_bogoliubov
from ._pfaffian import pfaffian as pfaffian
from ._quadratic import QuadraticHamiltonian as QuadraticHamiltonian
from ._state import GaussianState as GaussianState
from ._unitary import GaussianUnitary as GaussianUnitary
