"""A device from the text of an option: `gates:P`, or the name of a JSON file."""

from __future__ import annotations

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from fermiscope._support.errors import FermiscopeError, naming
from fermiscope.noise._device import Device

RATIOS = {"pair": 1, "single": 0.1, "p01": 2, "p10": 6}
"""The errors of `gates:P` in units of P, as is usual for superconducting qubits."""
_MOST = 0.1
_MAX_BYTES = 2**22


def as_device(value: object) -> Device | None:
    """A Device from itself, from "gates:0.003" or from a JSON file. None for any other noise."""
    if isinstance(value, Device):
        return value
    if not isinstance(value, str | os.PathLike):
        return None
    text = os.fspath(value).strip()
    name, _, number = text.lower().partition(":")
    if name == "gates":
        try:
            if 0 <= (error := float(number)) <= _MOST:
                return Device(**{key: ratio * error for key, ratio in RATIOS.items()})  # type: ignore[arg-type]
        except ValueError:
            pass
        raise FermiscopeError(
            f"Cannot read the noise {text!r}. Write gates:P, with the error P of a CZ gate between "
            f"0 and {_MOST}, such as gates:0.003."
        )
    is_file = not isinstance(value, str) or text.lower().endswith(".json")
    return read_device(Path(text)) if is_file or (name != "none" and os.path.isfile(text)) else None


def read_device(path: Path) -> Device:
    """From a JSON object with the keywords of `Device`."""
    names = [field.name for field in fields(Device)]
    with naming(path):
        try:
            with open(os.path.expanduser(path), "rb") as file:
                content = file.read(_MAX_BYTES + 1)
            if len(content) > _MAX_BYTES:
                raise FermiscopeError(f"A device's file may take {_MAX_BYTES >> 20} MiB at most.")
            record = json.loads(content, object_pairs_hook=_without_repeats)
        except FermiscopeError:
            raise
        except OSError as error:
            raise FermiscopeError(f"Cannot read the file: {error.strerror}.") from None
        except (ValueError, RecursionError) as error:
            raise FermiscopeError(f"This is not JSON ({error}).") from None
        if not isinstance(record, dict) or not record or record.keys() - {*names}:
            raise FermiscopeError(
                'Expected a JSON object such as {"readout": 0.02, "pair": 0.005}, with no keys '
                f"but {', '.join(names)}."
            )
        words = {key: record[key] for key in ("gates", "schedule") if key in record}
        device = Device(**record | {key: str(word).strip().lower() for key, word in words.items()})
        device._couplers()
        return device


def _without_repeats(items: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in items:
        if key in record:
            raise FermiscopeError(f"The key {key!r} is given twice. Keep one.")
        record[key] = value
    return record
