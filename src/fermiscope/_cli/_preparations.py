"""The options that bring a user's circuit to `run` and `plan`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fermiscope._cli._options import PlanOptions
from fermiscope._support.errors import FermiscopeError

if TYPE_CHECKING:
    from fermiscope.noise._device import Device

_DATA = Path(__file__).parents[1] / "data"
EXAMPLE = _DATA / "h4.fcidump", _DATA / "h4_lucj.qasm"


@dataclass(frozen=True)
class PreparationOptions:
    preparation: Annotated[
        Path | None,
        typer.Option(metavar="FILE.qasm", help="The circuit that prepares your state."),
    ] = None
    gate_mitigation: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="How to remove that circuit's noise: auto (the default), twin, zne, none, or "
            "another name of fermiscope.mitigate.",
        ),
    ] = None

    def require_none(self, noise: str | None) -> None:
        """Refuses what has no meaning without a circuit."""
        from fermiscope.noise._device_text import as_device

        if self.gate_mitigation is not None or as_device(noise) is not None:
            option = "--gate-mitigation" if self.gate_mitigation else f"--noise {noise}"
            raise FermiscopeError(
                f"{option} is about the gates of a circuit. Give one with --preparation FILE.qasm, "
                "or try: fermiscope run --example"
            )

    def keywords(self, planning: PlanOptions, *, default_shots: int) -> dict[str, Any]:
        """For `measure`."""
        if planning.calibration_shots is not None:
            raise FermiscopeError(
                "With --preparation the calibration is a part of --shots. Leave "
                "--calibration-shots out."
            )
        is_sized = planning.shots is not None or planning.error is not None
        chosen = {
            "shots": planning.shots if is_sized else default_shots,
            "error": planning.error,
            "method": planning.method,
            "gate_mitigation": self.gate_mitigation or "auto",
            "seed": planning.seed,
        }
        settings = {} if planning.settings is None else {"settings": planning.settings}
        reserved = {*chosen, "preparation", "sampler", "qubits", "folder", "values"}
        return chosen | settings | planning.method_options(reserved)


def device_of(noise: str, n_qubits: int) -> "Device":
    """Noise of the readout alone is a device with perfect gates."""
    from fermiscope.noise._channels import as_noise
    from fermiscope.noise._device import Device
    from fermiscope.noise._device_text import as_device

    if (device := as_device(noise)) is not None:
        return device
    if (channel := as_noise(noise)) is None:
        return Device()
    p01, p10 = channel._misread_chances(n_qubits)[0]
    return Device(p01=p01, p10=p10)
