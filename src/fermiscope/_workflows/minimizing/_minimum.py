"""What `minimize` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from fermiscope._estimate._result import Result
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array
from fermiscope._support.tables import load


class Step(NamedTuple):
    """Where a step started, the energy there with no gate mitigation, and all shots so far."""

    parameters: Array
    energy: Estimate
    shots: int


@dataclass(frozen=True, eq=False, repr=False)
class Minimum:
    """The end of a variational search. It is made by `minimize`.

    Attributes:
        parameters: the best that were found: the mean of those of the last steps.
        energy: at `parameters`, from fresh shots and with the full mitigation. Its error does not
            say how far the ansatz's true minimum lies below it.
        result: the `Result` of those shots, for any other question about the state.
        history: for each step, its `.parameters`, its `.energy` with the noise of the gates left
            in, and the `.shots` spent so far.
        shots: all that were spent.
    """

    parameters: Array
    energy: Estimate
    result: Result
    history: tuple[Step, ...]
    shots: int

    def plot(self, *, exact: float | None = None) -> Any:
        """The energy of each step against the shots, and the final energy.

        Args:
            exact: an energy to draw as a line, such as `fs.ground_energy(ham)`.

        Returns:
            A Matplotlib figure.
        """
        curve = [(step.shots, step.energy) for step in self.history]
        return load("_report._descent:descent_plot")(curve, (self.shots, self.energy), exact)

    def __repr__(self) -> str:
        return f"<Minimum {self.energy}, after {len(self.history)} steps and {self.shots:,} shots>"
