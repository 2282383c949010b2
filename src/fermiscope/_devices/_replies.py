"""A machine's reply, as it came and as packed bits."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fermiscope._support.checks import Array


class Packed(NamedTuple):
    """One row a shot, with qubit j in bit j % 8 of byte j // 8."""

    bits: Array


class Unreadable(NamedTuple):
    """What an adapter gives for a whole reply that it cannot take apart."""

    cause: str
    reply: Any


class Partial(list[Any]):
    """A reply in which some circuits failed, with what the first of them raised."""

    cause = ""


def to_text(reply: Any) -> str:
    """JSON that loses nothing of a reply, however odd."""

    def plain(value: Any) -> Any:
        if isinstance(value, Packed):
            data = base64.b64encode(value.bits.tobytes()).decode()
            return {"packed": data, "bytes": value.bits.shape[1]}
        if isinstance(value, Unreadable):
            return {"unreadable": value.cause, "reply": plain(value.reply)}
        if isinstance(value, Mapping):
            return {"pairs": [[plain(key), plain(entry)] for key, entry in value.items()]}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return list(map(plain, value)) if isinstance(value, list | tuple) else value

    return json.dumps(plain(reply), default=repr)


def from_text(text: str | bytes) -> Any:
    def rich(record: dict[str, Any]) -> Any:
        if "packed" in record:
            data = np.frombuffer(base64.b64decode(record["packed"]), np.uint8)
            return Packed(data.reshape(-1, record["bytes"]))
        if "unreadable" in record:
            return Unreadable(record["unreadable"], record["reply"])
        return {tuple(k) if isinstance(k, list) else k: count for k, count in record["pairs"]}

    return json.loads(text, object_hook=rich)


def read_reply(reply: Any, widths: Sequence[int], *, is_first_right: bool, key: int) -> list[Array]:
    """The packed shots of each circuit. Raises ValueError or TypeError if they are in doubt."""
    if isinstance(reply, Unreadable):
        raise ValueError(reply.cause)
    if len(reply) != len(widths):
        raise ValueError(f"it has the outcomes of {len(reply):,} circuits, not {len(widths):,}")
    rng = np.random.default_rng(key)
    return [_shots(*each, is_first_right, rng) for each in zip(reply, widths, strict=True)]


def _shots(outcomes: Any, n: int, is_first_right: bool, rng: np.random.Generator) -> Array:
    n_bytes = -(-n // 8)
    if isinstance(outcomes, Packed):
        bits = outcomes.bits
        if bits.shape[1] != n_bytes or int(bits[:, -1].max(initial=0)) >> (n - 8 * n_bytes + 8):
            raise ValueError(f"a shot does not have {n} bits")
        return bits
    if outcomes is None or not len(outcomes):
        return np.zeros((0, n_bytes), np.uint8)
    if isinstance(outcomes, Mapping):
        counts = np.array(list(outcomes.values()))
        if counts.dtype.kind not in "iuf" or (counts < 0).any() or (counts % 1).any():
            raise ValueError("its counts are not whole numbers")
        # Counts have no order, and sorted shots would mislead whatever takes a part of them.
        rows = rng.permutation(np.repeat(np.arange(len(counts)), counts.astype(np.int64)))
        return _packed(list(outcomes), n, is_first_right)[rows]
    if isinstance(outcomes[0], str):
        words, rows = np.unique(outcomes, return_inverse=True)
        return _packed(words.tolist(), n, is_first_right)[rows]
    return _packed(outcomes, n, is_first_right)


def _packed(words: Any, n: int, is_first_right: bool) -> Array:
    if isinstance(words[0], str):
        texts = [
            f"{int(word, 16):0{n}b}"[::-1]
            if word.startswith("0x")
            else word.replace(" ", "")[:: -1 if is_first_right else 1]
            for word in words
        ]
        if odd := [word for word, text in zip(words, texts, strict=True) if len(text) != n]:
            raise ValueError(f"the outcome {odd[0]!r} does not have {n} bits")
        words = np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, n) - ord("0")
    table = np.asarray(words)
    if table.ndim != 2 or table.shape[1] != n or not ((table == 0) | (table == 1)).all():
        raise ValueError(f"its outcomes are not rows of {n} bits")
    return np.packbits(table.astype(bool), axis=1, bitorder="little")
