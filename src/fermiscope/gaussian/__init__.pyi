from ._pfaffian import pfaffian as pfaffian
from ._state import GaussianState as GaussianState
from ._unitary import GaussianUnitary as GaussianUnitary
