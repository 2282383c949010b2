"""Results reach whatever standard output is."""

import errno
import io
import json
import sys

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._cli._console import listening_to_library, show


def test_an_ascii_terminal_gets_readable_error_bars_and_its_own_paths(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", newline=""))
    with listening_to_library():
        show({}, [("caf\udcc3\udca9", "1 ± 2")], as_json=False)
    assert sys.stdout.buffer.getvalue() == "café  1 +/- 2\n".encode()


def test_json_has_no_nan(capsys):
    show({"energy": fs.Estimate(1.0, np.inf), "list": np.array([np.nan])}, [], as_json=True)
    record = json.loads(capsys.readouterr().out)
    assert (record["energy"], record["list"]) == (
        dict.fromkeys(["stderr", "systematic", "error"]) | {"value": 1.0},
        [None],
    )


def test_a_full_standard_output_is_one_message(monkeypatch):
    class Full(io.StringIO):
        def flush(self):
            raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(sys, "stdout", Full())
    with pytest.raises(fs.FermiscopeError, match="No space left"):
        show({}, [], as_json=True)
