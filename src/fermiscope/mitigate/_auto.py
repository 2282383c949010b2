"""The best gate mitigation that a circuit allows."""

from fermiscope._support.errors import warn
from fermiscope.mitigate._mitigation import Design, GateMitigation, Task
from fermiscope.mitigate._none import Unmitigated
from fermiscope.mitigate._twin import clifford_design, gaussian_design
from fermiscope.mitigate._zne import Zne


class Auto(GateMitigation):
    name = "auto"

    def _design(self, task: Task) -> Design:
        if task.plan.sector and task.plan.sector.dimension(task.plan.n_modes) == 1:
            return Unmitigated()._design(task)  # Post-selection alone leaves only the right state.
        found = gaussian_design(task)
        if isinstance(found, Design):
            return found
        design = clifford_design(task) or Zne()._design(task)
        instead = "extrapolation (zne)" if design.mitigation == Zne.name else "a Clifford twin"
        warn(f"{found} Its noise is removed with {instead}, which leaves a larger error.")
        return design
