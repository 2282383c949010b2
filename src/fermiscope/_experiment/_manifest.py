"""The files that say what an experiment is: its arms, plans, preparations and Hamiltonian.

Format 2 is format 1 and more. The first arm's plan is still in plan.npz and at the top of
manifest.json. Any other plan, and each preparation, is stored once, under its checksum.
"""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fermiscope._experiment._hamiltonian import operator_from_arrays, operator_to_arrays
from fermiscope._experiment._lock import LOCK_FILE
from fermiscope._formats import _files
from fermiscope._support.checks import Array
from fermiscope._support.checksums import checksum
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.plans._core._arm import MAIN, Arm
from fermiscope.plans._core._plan import Plan

FORMAT = 2
Manifest = dict[str, Any]
_RESTORE = "Restore it from a copy."


def create(folder: Path, arms: Sequence[Arm], hamiltonian: object, recipe: object) -> Manifest:
    """A new folder appears whole, by one rename. In an empty one, the manifest comes last."""
    require_unused(folder)
    plan = arms[0].plan
    record, arrays = plan._stored()
    files = {"plan.npz": arrays}
    manifest = {"format": FORMAT, **record, "plan_hash": plan.hash, "hamiltonian": None}
    if hamiltonian is not None:
        operator = as_hamiltonian(hamiltonian, n_modes=plan.n_modes)
        files["hamiltonian.npz"] = operator_to_arrays(operator)
        manifest["hamiltonian"] = checksum({}, files["hamiltonian.npz"])
    draft = folder if folder.exists() else _files.temporary_beside(folder)
    is_ours = False
    try:
        with _files.writing(folder):
            (draft / "shots").mkdir(parents=True)
            is_ours = True  # Of several who start in one empty folder, only one gets here.
            (draft / LOCK_FILE).touch()
        for name, arrays in files.items():
            _files.write_atomically(draft / name, _files.npz_writer(arrays))
        manifest = write(draft, manifest | {"recipe": recipe}, arms)
        if draft != folder:
            require_unused(folder)
            with _files.writing(folder):
                draft.rename(folder)
            _files.sync_folder(folder.parent)
    except FileExistsError as error:
        raise FermiscopeError(f"{error.filename}: is in the way. Choose another path.") from None
    except FermiscopeError as error:
        raise FermiscopeError(str(error).replace(str(draft), str(folder))) from error
    finally:
        if draft != folder:
            shutil.rmtree(draft, ignore_errors=True)
        elif is_ours and not (folder / "manifest.json").exists():
            for name in (*files, LOCK_FILE):
                (folder / name).unlink(missing_ok=True)
            for name in ("plans", "preparations", "shots"):
                shutil.rmtree(folder / name, ignore_errors=True)
    return manifest


def write(folder: Path, manifest: Manifest, arms: Iterable[Arm]) -> Manifest:
    """Store what the arms need, and then a manifest that lists them."""
    plans, records = {}, []
    for arm in arms:
        records.append(arm.record())
        files = {f"preparations/{records[-1][k][:32]}.npz": v for k, v in arm.arrays().items()}
        if arm.plan.hash != manifest["plan_hash"]:
            plans[arm.plan.hash], files[f"plans/{arm.plan.hash[:32]}.npz"] = arm.plan._stored()
        for name, arrays in files.items():
            if not (folder / name).exists():
                _files.make_folder((folder / name).parent)
                _files.write_atomically(folder / name, _files.npz_writer(arrays))
    # Circuits are numbered addition by addition, so that new arms move no number.
    additions = sorted({*manifest.get("additions", ()), len(records)})
    listed = {"arms": records, "plans": plans, "additions": additions}
    manifest = json.loads(json.dumps(manifest | listed))
    manifest["checksum"] = _own_checksum(manifest)
    text = f"{json.dumps(manifest, indent=2)}\n".encode()
    _files.write_atomically(folder / "manifest.json", lambda file: file.write(text), replace=True)
    return manifest


def read(folder: Path) -> Manifest:
    path = folder / "manifest.json"
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format"])
    except (FileNotFoundError, NotADirectoryError):
        cause = "has no manifest.json" if folder.is_dir() else "is no folder"
        raise FermiscopeError(
            f"{folder}: {cause}, so it is not an experiment. Start one with: fermiscope plan"
        ) from None
    except (OSError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise FermiscopeError(f"{path}: cannot be read ({error}). {_RESTORE}") from error
    if version > FORMAT:
        raise FermiscopeError(
            f"{path}: has format {version}, and this fermiscope reads up to {FORMAT}. Upgrade it."
        )
    is_checked = manifest["format"] != 1 or "checksum" in manifest
    if is_checked and manifest.get("checksum") != _own_checksum(manifest):
        raise _changed(path)
    return manifest


def read_arms(folder: Path, manifest: Manifest) -> tuple[Arm, ...]:
    first = _read_plan(folder, "plan.npz", manifest, manifest.get("plan_hash"))
    if manifest["format"] == 1:
        return (Arm(MAIN, first),)
    stored: dict[str | None, Any] = {None: None, first.hash: first}
    for name, record in manifest["plans"].items():
        stored[name] = _read_plan(folder, f"plans/{name[:32]}.npz", record, name)
    arms = []
    for record in manifest["arms"]:
        for name in {record["preparation"], record["ending"]} - stored.keys():
            arrays = _checked_arrays(folder / f"preparations/{name[:32]}.npz", name)
            is_ending = "rotation" in arrays
            stored[name] = arrays["rotation"] if is_ending else Circuit._from_arrays(arrays)
        parts = {key: stored[record[key]] for key in ("plan", "preparation", "ending")}
        arms.append(Arm(**record | parts))
    return tuple(arms)


def read_hamiltonian(folder: Path, manifest: Manifest) -> Operator | None:
    path = folder / "hamiltonian.npz"
    if manifest.get("hamiltonian") is None and not path.exists():
        return None
    is_checked = manifest["format"] != 1
    arrays = _checked_arrays(path, manifest["hamiltonian"]) if is_checked else _arrays(path)
    try:
        return as_hamiltonian(operator_from_arrays(arrays), n_modes=manifest["modes"])
    except (KeyError, TypeError, ValueError) as error:
        raise FermiscopeError(
            f"{path}: is not this plan's Hamiltonian ({error}). {_RESTORE}"
        ) from error


def require_unused(folder: Path) -> None:
    with _files.writing(folder):
        is_used = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    is_begun = is_used and (folder / "shots").is_dir() and not any(folder.glob("shots/*"))
    if is_begun and not (folder / "manifest.json").exists():
        raise FermiscopeError(
            f"{folder}: holds an experiment that was cut short as it started, and has no shots. "
            "Empty the folder, and start again."
        )
    if is_used:
        raise FermiscopeError(
            f"{folder}: exists already, and an experiment is never overwritten. Choose a new or "
            "empty folder."
        )


def _read_plan(folder: Path, name: str, record: Mapping[str, Any], expected: object) -> Plan:
    arrays = _arrays(folder / name)
    try:
        if (plan := Plan._from_stored(record, arrays)).hash == expected:
            return plan
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise FermiscopeError(
        f"{folder}: manifest.json and {name} do not match the plan's hash, so one was changed. "
        "Restore both from a copy."
    )


def _checked_arrays(path: Path, expected: str | None) -> dict[str, Array]:
    if checksum({}, arrays := _arrays(path)) != expected:
        raise _changed(path)
    return arrays


def _arrays(path: Path) -> dict[str, Array]:
    try:
        return _files.read_npz(path)
    except _files.DamagedFileError as error:
        raise FermiscopeError(f"{error} {_RESTORE}") from error


def _own_checksum(manifest: Manifest) -> str:
    return checksum({key: value for key, value in manifest.items() if key != "checksum"})


def _changed(path: Path) -> FermiscopeError:
    return FermiscopeError(
        f"{path}: does not match its checksum, so it was changed or is damaged. {_RESTORE}"
    )
