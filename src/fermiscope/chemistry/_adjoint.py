"""Exact gradients of tensor formulas, by running them backward (reverse-mode differentiation).

An RDM can be off in thousands of ways, and a difference for each would cost as many evaluations.
One pass back costs about two. It also works through PySCF's formulas, which are plain NumPy.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fermiscope._support.checks import Array

Step = tuple[Any, Callable[[Array], Array]]
"""An input, and the map from the gradient by the result to the gradient by that input."""

_ages = itertools.count()


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """An array that records the sums, products, einsums and rearrangements that it goes through."""

    node: tuple[int, list[Step]]

    def __init__(self, value: Any, *steps: Step) -> None:
        self.value, self.shape = np.asarray(value), np.shape(value)
        inputs = [(x.node, back) for x, back in steps if isinstance(x, Traced)]
        self.node = next(_ages), inputs

    def __len__(self) -> int:
        return self.shape[0]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        a, b = (*map(plain, inputs), None)[:2]
        slopes = {np.add: (1, 1), np.subtract: (1, -1), np.multiply: (b, a), np.negative: (-1,)}
        if ufunc not in slopes or method != "__call__":
            return NotImplemented
        steps = (
            (x, functools.partial(_unbroadcast, slope, np.shape(plain(x))))
            for x, slope in zip(inputs, slopes[ufunc], strict=True)
        )
        return Traced(ufunc(*map(plain, inputs)), *steps)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return einsum(*arguments) if function is np.einsum else NotImplemented

    def __getitem__(self, index: Any) -> Traced:
        def back(slope: Array, shape: tuple[int, ...] = self.shape) -> Array:
            np.add.at(whole := np.zeros(shape), index, slope)
            return whole

        return Traced(self.value[index], (self, back))

    def __setitem__(self, index: Any, part: Traced) -> None:
        value, outside = self.value.copy(), np.ones(self.shape, bool)
        value[index], outside[index] = part.value, False
        steps = (self, lambda slope: slope * outside), (part, lambda slope: slope[index])
        self.value, self.node = value, Traced(value, *steps).node

    def transpose(self, *axes: int) -> Traced:
        return Traced(self.value.transpose(axes), (self, lambda x: x.transpose(np.argsort(axes))))

    def reshape(self, *shape: int) -> Traced:
        before = self.shape
        return Traced(self.value.reshape(shape), (self, lambda slope: slope.reshape(before)))


def plain(x: Any) -> Any:
    return x.value if isinstance(x, Traced) else x


def mapped(matrix: Any, x: Any) -> Any:
    """`matrix @ x`, for a constant matrix that may be sparse."""
    found = matrix @ plain(x)
    return Traced(found, (x, lambda slope: matrix.T @ slope)) if isinstance(x, Traced) else found


def einsum(formula: str, *operands: Any) -> Any:
    """`numpy.einsum` in its best order. A traced operand must not repeat an index."""
    values = [plain(x) for x in operands]
    found = np.einsum(formula, *values, optimize=_path(formula, *(x.shape for x in values)))
    if not any(isinstance(x, Traced) for x in operands):
        return found
    inputs, output = formula.split("->")
    names = inputs.split(",")

    def back(k: int, slope: Array) -> Array:
        others = ",".join([output, *names[:k], *names[k + 1 :]])
        return einsum(f"{others}->{names[k]}", slope, *values[:k], *values[k + 1 :])

    return Traced(found, *((x, functools.partial(back, k)) for k, x in enumerate(operands)))


def gradient(outputs: Sequence[Any], weights: Sequence[Array], source: Traced) -> Array:
    """That of Σ_k weights[k] · outputs[k], by the array that the outputs were computed from."""
    waiting: dict[int, tuple[Any, Array]] = {}

    def add(node: Any, slope: Array) -> None:
        waiting[node[0]] = node[1], slope + waiting[node[0]][1] if node[0] in waiting else slope

    add(source.node, np.zeros(source.shape))
    for output, weight in zip(outputs, weights, strict=True):
        if isinstance(output, Traced):
            add(output.node, np.reshape(weight, output.shape))
    while len(waiting) > 1:
        steps, slope = waiting.pop(max(waiting))
        for node, back in steps:
            add(node, back(slope))
    return waiting[source.node[0]][1]


def _unbroadcast(factor: Any, shape: tuple[int, ...], slope: Array) -> Array:
    slope = (slope * factor).sum(axis=tuple(range(np.ndim(slope) - len(shape))))
    return slope.sum(axis=tuple(np.flatnonzero(np.equal(shape, 1))), keepdims=True)


@functools.lru_cache(maxsize=1024)
def _path(formula: str, *shapes: tuple[int, ...]) -> Any:
    dummies = (np.broadcast_to(0.0, shape) for shape in shapes)
    return len(shapes) > 1 and np.einsum_path(formula, *dummies)[0]
