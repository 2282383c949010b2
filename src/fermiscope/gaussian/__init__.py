"""Free fermions."""

from fermiscope.gaussian._state import GaussianState

__all__ = ["GaussianState"]
