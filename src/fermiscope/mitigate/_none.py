"""No gate mitigation: the circuit alone, twirled and with its readout corrected."""

from fermiscope.mitigate._mitigation import CIRCUIT, Design, GateMitigation, Task


class Unmitigated(GateMitigation):
    name = "none"

    def _design(self, task: Task) -> Design:
        return Design(self.name, [task.arm(CIRCUIT, task.staged, weight=1.0)], {})
