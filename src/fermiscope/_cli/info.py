"""`fermiscope info`."""

import itertools
from pathlib import Path
from typing import Annotated, Any

import typer

from fermiscope._cli._answers import Rows, counted
from fermiscope._cli._console import show
from fermiscope._cli._folders import describe_folder
from fermiscope._cli._options import AsJson, SkipDamaged
from fermiscope._cli._reading import ReadOptions
from fermiscope._support.errors import FermiscopeError, naming, warn

_RANGES_SHOWN = 8


def info(
    *,
    path: Annotated[
        Path, typer.Argument(metavar="FILE|DIR", help="A Hamiltonian, or an experiment folder.")
    ],
    ground_energy: Annotated[
        bool, typer.Option("--ground-energy", help="Also find the exact ground energy.")
    ] = False,
    skip_damaged: SkipDamaged = False,
    reading: ReadOptions,
    as_json: AsJson = False,
) -> None:
    """Say what a file or an experiment holds."""
    import numpy as np

    import fermiscope as fs
    from fermiscope._experiment._jobs import open_jobs
    from fermiscope._experiment._store import Store
    from fermiscope._formats.hdf5._trexio import is_trexio_folder
    from fermiscope.plans._core._shots import batches_of, loaded, warnings_of

    record: dict[str, Any]
    rows: Rows
    if path.is_dir() and not is_trexio_folder(path):
        store = Store(path)
        taken, operator = store.read_all(skip_damaged=skip_damaged), store.hamiltonian
        for data in taken.values():
            for _ in loaded(data):  # Reading a batch verifies it.
                pass
            for message in warnings_of(data):
                warn(message)
        record, rows = describe_folder(store, taken)
        # Settings are numbered through the arms, one after the other.
        lacking = np.concatenate([data.missing for data in taken.values()])
        record["missing_settings"] = missing = lacking.nonzero()[0].tolist()
        record["batches"] = sum(len(batches_of(data)) for data in taken.values())
        sector = reading.sector() or store.plan.sector
        if missing and len(taken) == 1:
            rows.append(("Unfinished settings", _ranges(missing)))
        record["open_jobs"] = [job.provider_id or job.source for job in open_jobs(path)]
        if record["open_jobs"]:
            rows.append(
                (
                    "Jobs not back",
                    f"{len(record['open_jobs']):,}; the same fs.run or fs.measure takes them up",
                )
            )
    else:
        operator = reading.hamiltonian(path)
        sector, n_terms = operator.sector, len(operator.to_majorana())
        record = {
            "modes": operator.n_modes,
            "sector": sector and sector.to_dict(),
            "terms": n_terms,
        }
        system = counted(operator.n_modes, "mode") + (f", {sector}" if sector else "")
        rows = [("System", system), ("Terms", f"{n_terms:,}")]
    if ground_energy:
        with naming(path):
            if operator is None:
                raise FermiscopeError("This experiment has no Hamiltonian to solve.")
            record["ground_energy"] = fs.ground_energy(operator, sector=sector)
        rows.append(("Ground energy", f"{record['ground_energy']:.10f}"))
    show(record, rows, as_json=as_json)


def _ranges(numbers: list[int]) -> str:
    """Such as "0-4, 7, 9-12"."""
    runs = itertools.groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    shown = []
    for _, run in itertools.islice(runs, _RANGES_SHOWN + 1):
        first, *rest = (number for _, number in run)
        shown.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ", ".join(shown[:_RANGES_SHOWN]) + (", ..." if len(shown) > _RANGES_SHOWN else "")
