"""Noise: channels that act on each qubit just before it is read, and the model of a device."""

from fermiscope.noise._channels import AmplitudeDamping, BitFlip, Depolarizing, Readout
from fermiscope.noise._device import Device

__all__ = ["AmplitudeDamping", "BitFlip", "Depolarizing", "Device", "Readout"]
