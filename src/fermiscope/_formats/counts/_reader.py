"""Counts that a device gave for the circuits of a plan, as JSON, JSON Lines or a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

import numpy as np

from fermiscope._formats.counts._json import ROLES, JsonCounts, flat_record
from fermiscope._formats.counts._outcomes import Outcomes
from fermiscope._formats.text._digit_rows import digit_rows
from fermiscope._formats.text._json import looks_like_json, require_shallow
from fermiscope._formats.text._tables import Table, find_table, plain_name
from fermiscope._formats.text._text import PathLike, Text, parse_number, quoted, read_text
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots

_HARMLESS_COLUMNS = r"|index|row|shot|shotindex|unnamed\d*|.*(time|date|id|job|backend|device|file)"


def read_counts(path: PathLike, plan: Plan, *, bit_order: str | None = None) -> Shots:
    """The shots in a file of counts, for some or all of the settings of `plan`.

    JSON is `{"<setting>": {"<bits>": count}}`. JSON Lines has a record such as
    `{"setting": 0, "counts": {...}}` on each line. A table has the columns setting, bits and count.

    Args:
        bit_order: "qiskit" if qubit 0 is the rightmost bit, "left" if it is the leftmost. It is
            required unless the file says.

    The shots carry a fingerprint of their content, so that adding them a second time is refused,
    even from a copy in another format.
    """
    text = read_text(path)
    if looks_like_json(text):
        outcomes = Outcomes(plan, lambda message, place: text.error(message, text.line_at(place)))
        _read_json(text, outcomes)
        return outcomes.to_shots(bit_order, text.name)
    outcomes, table = Outcomes(plan, text.error), _table(text)
    _read_table(table, outcomes)
    data = outcomes.to_shots(bit_order, text.name)
    if "count" not in table.columns and _lost_its_counts(data):
        raise text.error(
            "There is no column of counts, yet no row comes twice and the settings have fewer rows "
            "than planned shots. Add the column count, with 1 in it if each row is one shot.",
            text.line_at(table.start - 1),
        )
    return data


def _lost_its_counts(data: Shots) -> bool:
    """Whether rows that were read as single shots look like a list of distinct outcomes."""
    (batch,) = data._loaded()
    if (batch.counts < data.plan.shots_per_setting[batch.settings]).mean() <= 0.5:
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
