"""Counts as JSON or JSON Lines. Long files are parsed one setting at a time, to save memory."""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass, field
from typing import Any

from fermiscope._formats._json import skip_space, value_at
from fermiscope._formats._outcomes import Outcomes
from fermiscope._formats._tables import match_roles
from fermiscope._formats._text import Text, quoted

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


@dataclass
class JsonCounts:
    """Places are positions in `text`."""

    text: Text
    outcomes: Outcomes
    _seen: dict[tuple[str, int, int], Any] = field(default_factory=dict)

    def read(self, position: int) -> None:
        position = skip_space(self.text, position)
        while position < len(self.text.content):
            position = self._read_value(position)

    def _read_value(self, start: int) -> int:
        """Read the value at `start`, and return where the next thing starts."""
        text, content = self.text, self.text.content
        position = skip_space(text, start + 1)
        if content[start] != "{" or not content[position + 1 : position + 2].isdigit():
            value, position = value_at(text, start)
            self._add_value(value, start)
            return position
        keys = set()
        while True:
            key, position = value_at(text, position)
            if not isinstance(key, str) or key in keys or not content.startswith(":", position):
                break
            keys.add(key)
            place = skip_space(text, position + 1)
            value, position = value_at(text, place, check_keys=False)
            if isinstance(value, dict) and content.count(":", place, position) != len(value):
                value, _ = value_at(text, place)
            self._add_member(key, value, place)
            if content.startswith("}", position):
                return skip_space(text, position + 1)
            if not content.startswith(",", position):
                break
            position = skip_space(text, position + 1)
        value_at(text, start)  # The full parser says what is wrong.
        raise self._unknown(key, position)

    def _add_value(self, value: Any, place: int) -> None:
        if isinstance(value, list):
            self._add_list(value, place)
            return
        if not isinstance(value, dict):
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
        tables = [part for part in counts + bits if isinstance(part, dict)]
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
        elif isinstance(value, dict | list):
            self._add_value(value, place)

    def _add_list(self, items: list[Any], place: int) -> None:
        first = next(iter(items[0]), "") if items and isinstance(items[0], dict) else ""
        if not first[:1].isdigit() or isinstance(items[0][first], dict | list):
            for item in items:
                self._add_value(item, place)
            return
        if len(items) != self.outcomes.plan.n_settings:
            raise self.outcomes.complain(
                f"A list of counts must have one entry for each of the plan's "
                f"{self.outcomes.plan.n_settings} settings, but it has {len(items)}. For a part of "
                'them, write {"<setting>": {"<bits>": count}}.',
                place,
            )
        for setting, counts in enumerate(items):
            self._add_setting(setting, counts, place)

    def _add_setting(self, setting: Any, value: Any, place: int) -> None:
        if isinstance(value, list):
            self.outcomes.add(setting, value, [1] * len(value), place)
            return
        if not isinstance(value, dict):
            raise self._unknown({str(setting): value}, place)
        self.outcomes.add(setting, value.keys(), value.values(), place)
        # Chance can repeat a few outcomes exactly, but not many: that is a job saved twice.
        if len(value) >= 8:
            mark = (str(setting), hash(tuple(value)), hash(str(list(value.values())[:64])))
            if mark in self._seen:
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
