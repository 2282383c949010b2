"""Counts that a device gave for the circuits of a plan, as JSON, JSON Lines or a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

import numpy as np

from fermiscope._formats.counts._json import ROLES, JsonCounts, flat_record
from fermiscope._formats.counts._outcomes import Circuits, Outcomes, shots_of
from fermiscope._formats.counts._spellings import as_json, as_list, is_lone_result
from fermiscope._formats.text._digit_rows import digit_rows
from fermiscope._formats.text._json import looks_like_json, require_shallow
from fermiscope._formats.text._tables import Table, find_table, plain_name
from fermiscope._formats.text._text import PathLike, Text, parse_number, quoted, read_text
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._batch import Batch
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots

_HARMLESS_COLUMNS = r"|index|row|shot|shotindex|unnamed\d*|.*(time|date|id|job|backend|device|file)"
_NUMBERED_FILE = re.compile(r"(?:setting|circuit)[-_]?([0-9]{1,15})\.[^/\\]*$")


def read_counts(path: PathLike, plan: Plan, *, bit_order: str | None = None) -> Shots:
    """The shots in a file of counts, for some or all of the settings of `plan`.

    The setting is the number in the index that `fermiscope circuits` writes. These forms are read,
    also gzipped:

    - JSON: `{"<setting>": {"<bits>": count}}`, or a list with the counts of every setting in turn.
    - JSON Lines, with a record such as `{"setting": 0, "counts": {...}}` on each line.
    - A table with the columns setting, bits and count. Without a count, a row is one shot.
    - The same dictionaries and lists as Python prints them, with Counters and pytket's tuples.
    - In the place of a setting's counts, Braket's results.json or pytket's `result.to_dict()`.
    - The counts of one circuit alone, in a file that is named like it: setting-0007.json.

    A key `plan` with the plan's hash, or its start as in the index, is checked.

    Args:
        path: the file, of at most 2 GB.
        plan: the plan that the circuits were written from.
        bit_order: "qiskit" if qubit 0 is the rightmost bit, "left" if it is the leftmost, as in
            Braket's counts. It is required unless the file shows it.

    Returns:
        Shots with a fingerprint of their content, so that adding them a second time is refused,
        even from a copy in another format. If the settings have far other numbers of shots than
        planned, or outcomes that no state could give, `estimate` warns of that.

    Raises:
        FermiscopeError: for bits of the wrong width, an unknown setting, another plan's hash,
            probabilities in the place of counts, no bit order, or a job that is listed twice.
    """
    if not isinstance(plan, Plan):
        raise FermiscopeError(f"Expected a Plan, but received {type(plan).__name__}.")
    return shots_of(plan, read_batch(path, plan, bit_order), str(path))


def read_batch(path: PathLike, circuits: Circuits, bit_order: str | None) -> Batch:
    text = as_list(as_json(read_text(path)))
    if looks_like_json(text):
        if (number := _NUMBERED_FILE.search(text.name)) and is_lone_result(text):
            text = Text(text.name, f'{{"{int(number[1])}": {text.content}}}')
        outcomes = Outcomes(circuits, lambda cause, place: text.error(cause, text.line_at(place)))
        _read_json(text, outcomes)
        return outcomes.to_batch(bit_order, text.name)
    outcomes, table = Outcomes(circuits, text.error), _table(text)
    _read_table(table, outcomes)
    batch = outcomes.to_batch(bit_order, text.name)
    if "count" not in table.columns and _lost_its_counts(batch, circuits):
        raise text.error(
            "There is no column of counts, yet no row comes twice and the settings have fewer rows "
            "than planned shots. Add the column count, with 1 in it if each row is one shot.",
            text.line_at(table.start - 1),
        )
    return batch


def _lost_its_counts(batch: Batch, circuits: Circuits) -> bool:
    """Whether rows that were read as single shots look like a list of distinct outcomes."""
    if (batch.counts < circuits.shots_per_setting[batch.settings]).mean() <= 0.5:
        return False
    rows = np.column_stack([np.repeat(batch.settings, batch.counts), batch.bits])
    return len(np.unique(rows, axis=0)) == len(rows)


def _read_json(text: Text, outcomes: Outcomes) -> None:
    reader, start = JsonCounts(text, outcomes), 0
    if flat_record(text.content[:5000].partition("\n")[0]):
        for _, block in text.blocks():
            if not _add_quickly(outcomes, block, flat_record):
                break
            start += len(block)
    require_shallow(text, start)
    reader.read(start)


def _table(text: Text) -> Table:
    table = find_table(text, ROLES, ["setting"], ["bits"])
    if table is None:
        number, line = next(text.lines(comments=""), (1, ""))
        raise text.error(
            'Expected JSON such as {"0": {"0110": 12}}, or a table with the header '
            f"setting,bits,count, but the file begins with {quoted(line)}.",
            number,
        )
    if "count" not in table.columns:
        # Each row is then one shot, which would be wrong if another column held the counts.
        for column, name in enumerate(table.header):
            known = column in table.columns.values()
            if not known and not re.fullmatch(_HARMLESS_COLUMNS, plain_name(name)):
                raise text.error(
                    f"The column {quoted(name)} is not known. If it holds the number of shots, "
                    "call it count; probabilities will not do. If each row is one shot, remove it.",
                    text.line_at(table.start - 1),
                )
    return table


def _read_table(table: Table, outcomes: Outcomes) -> None:
    text = table.text

    def cells(line: str) -> Mapping[str, str] | None:
        try:
            return next((found for _, found in table.rows_in(line, 0)), None)
        except FermiscopeError:
            return None

    for first, block in text.blocks(table.start):
        if _add_quickly(outcomes, block, cells):
            continue
        for line, row in table.rows_in(block, first):
            outcomes.check_notes(row, line)
            word = row.get("count", "1")
            value = parse_number(word.replace(",", "."))
            is_fraction = not word.isdigit() and value is not None and value <= 1
            count = value if is_fraction and word != "1.000" else text.integer(word, line)
            outcomes.add(text.integer(row["setting"], line), [row["bits"]], [count], line)


def _add_quickly(
    outcomes: Outcomes, block: str, cells: Callable[[str], Mapping[str, str] | None]
) -> bool:
    rows = digit_rows(block.strip("\n"), cells)
    if rows is None or rows.starts.keys() - {"setting", "bits", "count"}:
        return False
    settings, digits = rows.integers("setting"), rows.characters("bits")
    if settings is None or digits is None:
        return False
    counts = rows.integers("count") if "count" in rows.starts else np.ones_like(settings)
    return counts is not None and outcomes.add_arrays(settings, digits, counts)
