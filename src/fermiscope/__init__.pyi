from . import gaussian as gaussian
from . import operators as operators
from ._support.errors import FermiscopeError as FermiscopeError
from ._support.errors import FermiscopeWarning as FermiscopeWarning
from .gaussian import GaussianState as GaussianState
from .operators import MajoranaSum as MajoranaSum
from .operators import MolecularHamiltonian as MolecularHamiltonian
from .operators import PauliSum as PauliSum
from .operators import Sector as Sector
from .operators import hubbard as hubbard

__version__: str
