"""The one checksum of stored data. Folders keep these, so the rule never changes."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from fermiscope._support.checks import Array


def checksum(record: Mapping[str, Any], arrays: Mapping[str, Array] | None = None) -> str:
    """SHA-256 of JSON with sorted keys, then of each array's name, type, shape and bytes."""
    digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode())
    for name, array in sorted((arrays or {}).items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        is_small = array.nbytes < 2**16
        digest.update(array.tobytes() if is_small else np.ravel(array).view(np.uint8).data)
    return digest.hexdigest()
