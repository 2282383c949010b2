from . import gaussian as gaussian
from . import interop as interop
from . import noise as noise
from . import operators as operators
from . import plans as plans
from ._estimate._choice import estimate as estimate
from ._estimate._result import Result as Result
from ._estimate._uncertain import Estimate as Estimate
from ._formats._folder import Experiment as Experiment
from ._formats._hamiltonians import read_hamiltonian as read_hamiltonian
from ._simulate._ground_state import ground_energy as ground_energy
from ._simulate._ground_state import ground_state as ground_state
from ._simulate._simulation import simulate as simulate
from ._simulate._state_vector import StateVector as StateVector
from ._support.errors import FermiscopeError as FermiscopeError
from ._support.errors import FermiscopeWarning as FermiscopeWarning
from ._workflows._planning import make_plan as make_plan
from .gaussian import GaussianState as GaussianState
from .operators import MajoranaSum as MajoranaSum
from .operators import MolecularHamiltonian as MolecularHamiltonian
from .operators import PauliSum as PauliSum
from .operators import Sector as Sector
from .operators import hubbard as hubbard
from .plans._plan import Plan as Plan
from .plans._shots import Shots as Shots

__version__: str
