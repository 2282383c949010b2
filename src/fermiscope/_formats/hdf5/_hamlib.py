"""HamLib's files: many Hamiltonians, each a string as OpenFermion prints an operator."""

from __future__ import annotations

import difflib
import re
from typing import Any

import numpy as np

from fermiscope._formats.hamiltonians._sums import parse_sum
from fermiscope._formats.hamiltonians._terms import Terms
from fermiscope._formats.hdf5._file import texts
from fermiscope._formats.text._text import decode, quoted
from fermiscope._support.checks import whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, require_memory

_SHOWN = 8
_OTHER_ENCODING = re.compile(r"(?i)(?:ham_|enc-)(?:bk|parity)")


def read_hamlib(name: str, file: Any, key: str | None, *, has_spins: bool) -> Terms:
    """The terms under `key`, which may be left out if there is only one Hamiltonian."""
    found = texts(file)
    if not found:
        raise FermiscopeError(
            "This HDF5 file holds no one_body_integrals as OpenFermion's do, no hcore as ipie's "
            "do, no operator as HamLib's do, and is not TREXIO. Write the Hamiltonian as FCIDUMP."
        )
    key = _chosen(key, list(found))
    if has_spins and _OTHER_ENCODING.search(key):
        raise FermiscopeError(
            f"{quoted(key)} is not in the Jordan-Wigner encoding, which electrons and a spin order "
            "refer to. Choose the key with JW or molec, or leave those out."
        )
    dataset = found[key]
    require_memory(4 * dataset.dtype.itemsize, key, "Choose a smaller Hamiltonian.")
    content = np.ravel(dataset[()])[0]
    terms = parse_sum(decode(f"{name}, {key}", bytes(content)))
    if "nqubits" in dataset.attrs:  # The last qubits may be idle.
        stated = np.ravel(dataset.attrs["nqubits"])[0].item()
        terms.width = max(terms.width, whole_number("nqubits", stated, most=MAX_MODES))
    return terms


def _chosen(key: str | None, keys: list[str]) -> str:
    if key is None and len(keys) == 1:
        return keys[0]
    if key is None:
        cause, shown = f"The file holds {len(keys):,} Hamiltonians", keys
    else:
        # HamLib's own listing of keys puts a slash before and after each.
        key = str(key).removeprefix("./").strip("/")
        if key in keys:
            return key
        cause = f"The file has no Hamiltonian {quoted(key)}"
        shown = [known for known in keys if key in known]
        shown = shown or difflib.get_close_matches(key[:200], keys, _SHOWN, cutoff=0)
    more = f", and {len(shown) - _SHOWN:,} more" if len(shown) > _SHOWN else ""
    listed = ", ".join(repr(known[:200]) for known in shown[:_SHOWN])
    raise FermiscopeError(
        f"{cause}. Choose one with --key (in Python, key=): {listed}{more}. Part of a key lists "
        "those that contain it."
    )
