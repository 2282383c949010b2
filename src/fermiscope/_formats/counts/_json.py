"""Counts as JSON or JSON Lines."""

from __future__ import annotations

import functools
import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fermiscope._formats.counts._outcomes import Outcomes
from fermiscope._formats.counts._spellings import is_saved_result, saved_counts
from fermiscope._formats.text._json import skip_space
from fermiscope._formats.text._json_walk import CountTable, Walker
from fermiscope._formats.text._tables import match_roles
from fermiscope._formats.text._text import Text, quoted
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory

_NUMBERED_KEY = re.compile(r'\{\s*"[0-9]')
_NAMES = {
    "setting": "setting settings settingindex settingid circuit circuitindex",
    "bits": "bits bitstring bitstrings outcome outcomes result results state measurement "
    "measurements memory samples",
    "count": "count counts shots n occurrences frequency measurementcounts",
    "plan": "plan planhash",
    "bit_order": "bitorder",
}
ROLES = {role: frozenset(names.split()) for role, names in _NAMES.items()}


def flat_record(line: str) -> dict[str, str] | None:
    """The cells of a line such as {"setting": 3, "bits": "0110", "count": 2}, if it is one."""
    if line.count("{") != 1 or "[" in line:
        return None
    try:
        record = json.loads(line)
    except ValueError:
        return None
    keys = _keys_by_role(tuple(record)) if isinstance(record, dict) else {}
    is_plain = keys.keys() >= {"setting", "bits"} and sum(map(len, keys.values())) == len(record)
    if not is_plain or len(keys) != line.count(":") or not isinstance(record[keys["bits"][0]], str):
        return None
    return {role: str(record[names[0]]) for role, names in keys.items()}


@functools.lru_cache(maxsize=8)
def _keys_by_role(keys: tuple[str, ...]) -> dict[str, list[str]]:
    return {role: [keys[i] for i in places] for role, places in match_roles(keys, ROLES).items()}


def _is_counts(value: Any) -> bool:
    if not isinstance(value, dict) or not value:
        return isinstance(value, CountTable)
    key, first = next(iter(value.items()))
    is_outcome = key.removeprefix("(")[:1].isdigit()
    return is_saved_result(value) or (
        is_outcome and not isinstance(first, dict | list | CountTable)
    )


@dataclass
class JsonCounts:
    """Places are positions in `text`."""

    text: Text
    outcomes: Outcomes
    _seen: dict[tuple[str, int], int] = field(default_factory=dict)

    def read(self, start: int) -> None:
        content, walker = self.text.content, Walker(self.text, skip_space(self.text, start))
        # Any other beginning may open one value that spans the file.
        if walker.position < len(content) and not _NUMBERED_KEY.match(content, walker.position):
            require_memory(8 * len(content), f"Reading {self.text.name}", "Split the file.")
        while (place := walker.position) < len(content):
            if _NUMBERED_KEY.match(content, place):
                for member in walker.members():
                    self._add_member(*member)
            else:
                self._add_value(walker.value(), place)

    def _add_value(self, value: Any, place: int) -> None:
        if isinstance(value, list):
            self._add_list(value, place)
            return
        if not isinstance(value, dict) or is_saved_result(value):
            raise self._unknown(value, place)
        keys = _keys_by_role(tuple(value)) if len(value) < 100 else {}
        if "setting" not in keys or isinstance(value[keys["setting"][0]], dict | list):
            has_data = keys.keys() & {"setting", "bits", "count"}
            for key, member in value.items():
                is_data = key.isdigit() or key in {
                    name for names in keys.values() for name in names
                }
                if is_data or not has_data:
                    self._add_member(key, member, place)
            return
        self.outcomes.check_notes({role: value[names[0]] for role, names in keys.items()}, place)
        setting = value[keys["setting"][0]]
        bits, counts = ([value[key] for key in keys.get(role, ())] for role in ("bits", "count"))
        tables = [part for part in counts + bits if isinstance(part, dict | CountTable)]
        if len(keys["setting"]) > 1 or len(tables) > 1:
            raise self._unknown(value, place)
        if tables:
            self._add_setting(setting, tables[0], place)
        elif len(bits) == 1 and isinstance(bits[0], list) and bits[0][:1] not in ([0], [1]):
            if any(isinstance(count, list) for count in counts):
                raise self._unknown(value, place)
            self._add_setting(setting, bits[0], place)
        elif len(bits) == 1 and (len(counts) == 1 or len(value) == len(keys)):
            self.outcomes.add(setting, bits, counts or [1], place)
        else:
            raise self._unknown(value, place)

    def _add_member(self, key: str, value: Any, place: int) -> None:
        """One key of an object: a setting, a note on the whole file, or a wrapper of the rest."""
        roles = {} if key.isdigit() else _keys_by_role((key,))
        if not roles:
            self._add_setting(key, value, place)
        elif roles.keys() & {"plan", "bit_order"}:
            self.outcomes.check_notes(dict.fromkeys(roles, value), place)
        elif isinstance(value, dict | list | CountTable):
            self._add_value(value, place)

    def _add_list(self, items: list[Any], place: int) -> None:
        if len(items) == 2 and type(items[0]) in (int, str) and _is_counts(items[1]):
            self._add_setting(items[0], items[1], place)
            return
        if not any(map(_is_counts, items[:10])):
            for item in items:
                self._add_value(item, place)
            return
        if len(items) != self.outcomes.plan.n_settings:
            raise self.outcomes.complain(
                f"A list of counts must have one entry for each of the plan's "
                f"{self.outcomes.plan.n_settings} {self.outcomes.noun}s, but it has {len(items)}. "
                'For a part of them, write {"<setting>": {"<bits>": count}}.',
                place,
            )
        for setting, counts in enumerate(items):
            self._add_setting(setting, counts, place)

    def _add_setting(self, setting: Any, value: Any, place: int) -> None:
        if isinstance(value, list):
            self.outcomes.add(setting, value, [1] * len(value), place)
            return
        if is_saved_result(value):
            self.outcomes.state_order("left", place)
            try:
                value = saved_counts(value)
            except FermiscopeError as error:
                raise self.outcomes.complain(str(error), place) from None
        if isinstance(value, CountTable):
            settings = np.full(len(value.counts), self.outcomes.checked_setting(setting, place))
            if self.outcomes.add_arrays(settings, value.digits, value.counts):
                self._require_new(setting, value.digits.tobytes() + value.counts.tobytes(), place)
                return
            value = value.to_dict()
        if not isinstance(value, dict):
            raise self._unknown({str(setting): value}, place)
        self.outcomes.add(setting, value.keys(), value.values(), place)
        if len(value) >= 8:
            self._require_new(setting, repr(value).encode(), place)

    def _require_new(self, setting: Any, counts: bytes, place: int) -> None:
        """Chance can repeat a few outcomes exactly, but not many: that is a job saved twice."""
        if (mark := (str(setting), hash(counts))) in self._seen:
            raise self.outcomes.complain(
                f"The counts of setting {setting} are those of line "
                f"{self.text.line_at(self._seen[mark])} again, and would be counted twice. "
                "Remove one copy.",
                place,
            )
        self._seen[mark] = place

    def _unknown(self, value: Any, place: int) -> Exception:
        return self.outcomes.complain(
            'Expected {"<setting>": {"<bits>": count}} or {"setting": 0, "counts": {...}}, but '
            f"found {quoted(value)}. Say which setting each count belongs to.",
            place,
        )
