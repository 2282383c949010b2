"""Building estimates from others: joining them, known derivatives, and further errors."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np

from fermiscope._estimate.statistics._graph import Node, Source, Weights
from fermiscope._estimate.statistics._uncertain import (
    Estimate,
    derived,
    from_shifts,
    independent,
    with_node,
)
from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory


def exact(value: Any) -> Estimate:
    """A number or array with no error. An Estimate is returned as it is."""
    if isinstance(value, Estimate):
        return value
    return with_node(np.asarray(value) * 1.0, Node())


def concatenate(estimates: Iterable[Any]) -> Estimate:
    """Along the first axis. Exact arrays may be among them."""
    parts = [exact(part) for part in estimates]
    edges = np.cumsum([0, *(np.size(part.value) for part in parts)])

    def pull(first: int, last: int, weights: Weights) -> Weights:
        inside = np.flatnonzero((weights.entries >= first) & (weights.entries < last))
        return Weights(
            weights.rows[inside], weights.entries[inside] - first, weights.values[inside]
        )

    steps = [(part, partial(pull, *edges[i : i + 2])) for i, part in enumerate(parts)]
    return derived(np.concatenate([part.value for part in parts]), *steps)


def stack(estimates: Iterable[Any]) -> Estimate:
    """Along a new first axis. Exact numbers and arrays may be among them."""
    return concatenate(exact(part)[None] for part in estimates)


def from_jacobian(value: Any, *terms: tuple[Any, Estimate]) -> Estimate:
    """`value`, whose error is Σ jacobian · (the error of x) over the terms (jacobian, x).

    A jacobian has the shape value.shape + x.shape. If `value` is real, the real part is taken.
    """
    size = np.size(value)
    first, *rest = (np.reshape(slopes, (size, -1)) @ x.reshape(-1) for slopes, x in terms)
    return with_value(sum(rest, first), value)


def mapped(matrix: Array, vector: Estimate) -> Estimate:
    """`matrix @ vector` for real ones. Unlike `@`, it works out no shift until one is needed."""
    from scipy.sparse import csr_array

    def pull(weights: Weights) -> Weights:
        rows, which = np.unique(weights.rows, return_inverse=True)
        left = csr_array((weights.values.real, (which, weights.entries)), (len(rows), len(matrix)))
        product = left @ matrix
        places, entries = np.nonzero(product)
        return Weights(rows[places], entries, product[places, entries])

    return derived(matrix @ vector.value, (vector, pull))


def with_value(estimate: Estimate, value: Any) -> Estimate:
    """Another value with as many entries, and the same errors."""
    errors = estimate if np.iscomplexobj(value) else estimate.real
    return with_node(value, errors._node, estimate)


def linear(function: Callable[[Array], Array], estimate: Estimate, value: Any = None) -> Estimate:
    """Apply a real-linear `function`, which takes and gives arrays with an extra first axis.

    If `value` is given, `function` is only the derivative of the map that gave it.
    """
    errors = estimate._errors()
    value = function(estimate._array[None])[0] if value is None else value
    require_memory(
        2 * np.asarray(value).nbytes * sum(errors.widths.values()),
        f"Carrying the errors of {np.size(value):,} numbers",
        "Compute fewer at a time.",
    )
    shifts: dict[Source, list[Array]] = {}
    for source, columns in errors.columns():
        moves = np.ascontiguousarray(columns.T).view(complex if errors.parts == 2 else float)
        found = function(moves.reshape(len(moves), *estimate.shape))
        shifts.setdefault(source, []).append(np.moveaxis(found, 0, -1))
    tables = {source: np.concatenate(parts, axis=-1) for source, parts in shifts.items()}
    return from_shifts(value, tables, estimate)


def with_statistical(estimate: Estimate, key: Hashable, shifts: Array) -> Estimate:
    """Add Σ_k shifts[..., k] ξ_k to the error. The ξ_k are the same wherever `key` and k are."""
    shifts = np.asarray(shifts) * 1.0
    source = Source((key, shifts.shape[-1]))
    return estimate + from_shifts(np.zeros_like(estimate._array), {source: shifts})


def with_systematic(estimate: Estimate, key: Hashable, shifts: Array) -> Estimate:
    """The same for `systematic`. The bias then counts as assessed."""
    shifts = np.asarray(shifts) * 1.0
    source = Source((key, shifts.shape[-1]), "systematic")
    total = estimate + from_shifts(np.zeros_like(estimate._array), {source: shifts})
    return with_node(estimate.value, total._node, _is_assessed=True, _lacks_bias=False)


def with_independent(estimate: Estimate, source: Source, sizes: Any) -> Estimate:
    """Add to each entry an error of its own."""
    node = independent(source, np.broadcast_to(sizes, estimate.shape)[..., None])
    return estimate + with_node(np.zeros(estimate.shape), node)


def with_stderr(estimate: Estimate, stderr: Any) -> Estimate:
    """Scale the errors of each entry to one that was found in another way. Correlations stay."""
    is_known = np.asarray(estimate.stderr) > 0
    scales = np.where(is_known, stderr, 0) / np.where(is_known, estimate.stderr, math.inf)
    found = with_value(estimate * scales, estimate.value)
    source = Source(("rest", digest(estimate.value), digest(stderr)))
    return with_independent(found, source, np.where(is_known, 0, stderr))


def lacking_bias(estimate: Estimate, lacks: bool = True) -> Estimate:
    """The same estimate, which says when it is printed that bias is not included."""
    found = object.__new__(Estimate)
    vars(found).update(vars(estimate), _node=estimate._node, _lacks_bias=lacks)
    return found


def digest(array: Any) -> bytes:
    """Names a source after the numbers that it belongs to, so that asking twice gives one."""
    return hashlib.blake2b(np.ascontiguousarray(array).tobytes(), digest_size=16).digest()


def draws(estimate: Estimate, count: int, rng: np.random.Generator) -> Array:
    """`count` copies of the value, each moved by normal errors with the statistical covariance."""
    errors = estimate._errors()
    moves = np.zeros((count, errors.size * errors.parts))
    for source, columns in errors.columns():
        if source.kind == "statistical":
            moves += rng.standard_normal((count, columns.shape[1])) @ columns.T
    moves = moves.view(complex if errors.parts == 2 else float)
    return estimate.value + moves.reshape(count, *estimate.shape)
