"""Numbers that carry their uncertainty through arithmetic."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partialmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fermiscope._estimate.statistics import _printing
from fermiscope._estimate.statistics._graph import Errors, Node, Pull, Source, Stored, fan
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError

_MOST_SETTLED = 2**23
"""A sum keeps its own shifts, and lets go of its inputs, if they are at most so many numbers."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A number or an array, with the error of each entry.

    Estimates combine with `+ - * / ** @`, with one another and with exact numbers and arrays, and
    `propagate` applies any other smooth function. Errors follow to first order, with their
    correlations: answers from the same shots are correlated, so `a - a` is 0 ± 0, and answers from
    other shots are independent. `Estimate(value, stderr)` makes one with independent entries.

    Attributes:
        value: the number or array.
        stderr: its standard error, from the finite number of shots. For a complex entry it is the
            root mean square of |error|, so it bounds both parts.

    Example:
        >>> import fermiscope as fs
        >>> a, b = fs.Estimate(2.0, 0.03), fs.Estimate(1.0, 0.04)
        >>> print(a - b, "and", a - a)
        1.000 ± 0.050 and 0 ± 0
    """

    value: Any
    stderr: Any

    _is_assessed = False
    """Some part of it has a systematic error."""
    _lacks_bias = False
    """Some part of it came from a device whose bias nothing has assessed."""

    __array_ufunc__ = None  # NumPy then leaves `array * estimate` to us.
    __iter__ = None  # Or `value, stderr = estimate` would unpack an array of two entries.

    @cached_property
    def systematic(self) -> Any:
        """The likely size of the bias that mitigation left, or None if nothing assessed it."""
        return self._spreads[1] if self._is_assessed else None

    @property
    def error(self) -> Any:
        """√(stderr² + systematic²), the error to quote. It is `stderr` if `systematic` is None."""
        if self.systematic is None:
            return self.stderr
        return _plain(np.hypot(self.stderr, self.systematic))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `value`."""
        return np.shape(self.value)

    @property
    def real(self) -> Estimate:
        """The real part of each entry."""
        if not np.iscomplexobj(self.value):
            return self
        return derived(self._array.real, (self, lambda w: w._replace(values=w.values.real)))

    @property
    def imag(self) -> Estimate:
        """The imaginary part of each entry."""
        return (self * -1j).real

    def conj(self) -> Estimate:
        """Conjugate each entry.

        Returns:
            An Estimate of the same shape.
        """
        return derived(self._array.conj(), (self, lambda w: w._replace(values=w.values.conj())))

    def reshape(self, *shape: Any) -> Estimate:
        """The same entries in another shape, as in `numpy.ndarray.reshape`.

        Args:
            shape: the new one.

        Returns:
            An Estimate of that shape.
        """
        return self._rearranged(lambda x: x.reshape(*shape))

    def transpose(self, *axes: Any) -> Estimate:
        """The same entries with their axes permuted, as in `numpy.ndarray.transpose`.

        Args:
            axes: their new order. By default they are reversed.

        Returns:
            An Estimate with those axes.
        """
        return self._rearranged(lambda x: x.transpose(*axes))

    @property
    def T(self) -> Estimate:
        """The same entries with their axes reversed."""
        return self.transpose()

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Estimate:
        """Add up entries. The error counts their correlations.

        Args:
            axis: the axes to sum over, or None for all.

        Returns:
            An Estimate without those axes.
        """
        ndim = len(self.shape)
        axes = range(ndim) if axis is None else normalize_axis_tuple(axis, ndim)
        value, count = self._array.sum(axis=tuple(axes)), math.prod(self.shape[a] for a in axes)
        entries = np.moveaxis(self._entries, axes, range(-len(axes), 0))
        return settled(derived(value, (self, fan(entries.reshape(*value.shape, count)))))

    def __getitem__(self, index: Any) -> Estimate:
        return self._rearranged(lambda x: x[index])

    def _entrywise(self, rule: Callable[[Any, Any], tuple[Any, ...]], other: Any) -> Estimate:
        """`rule` gives the result, and its derivatives by the two operands."""
        if (theirs := _operand(other)) is None:
            return NotImplemented  # type: ignore[no-any-return]
        value, *slopes = rule(self._array, theirs)
        steps = [
            (x, fan(np.broadcast_to(x._entries, value.shape)[..., None], np.array(s)[..., None]))
            for x, s in zip((self, other), slopes, strict=True)
            if isinstance(x, Estimate)
        ]
        return derived(value, *steps)

    __add__ = __radd__ = partialmethod(_entrywise, lambda a, b: (a + b, 1, 1))
    __sub__ = partialmethod(_entrywise, lambda a, b: (a - b, 1, -1))
    __rsub__ = partialmethod(_entrywise, lambda a, b: (b - a, -1, 1))
    __mul__ = __rmul__ = partialmethod(_entrywise, lambda a, b: (a * b, b, a))
    __truediv__ = partialmethod(_entrywise, lambda a, b: (a / b, 1 / b, -(a / b) / b))
    __rtruediv__ = partialmethod(_entrywise, lambda a, b: (b / a, -(b / a) / a, 1 / a))

    def __pow__(self, power: Any) -> Estimate:
        if isinstance(power, Estimate):
            return NotImplemented
        return self._entrywise(lambda a, b: (a**b, b * a ** (b - (b != 0)), 0), power)

    def __neg__(self) -> Estimate:
        return self * -1

    def __pos__(self) -> Estimate:
        return self

    def __abs__(self) -> Estimate:
        return (self * np.exp(-1j * np.angle(self._array))).real

    def __matmul__(self, other: Any) -> Estimate:
        return _product(self, other)

    def __rmatmul__(self, other: Any) -> Estimate:
        return _product(other, self)

    def __format__(self, spec: str) -> str:
        """`f"{energy:.3f}"` shows the value and its `error` that way."""
        return f"{self.value:{spec}} ± {self.error:{spec.lstrip('+')}}" if spec else str(self)

    def __str__(self) -> str:
        return _printing.text(self)

    def __repr__(self) -> str:
        return f"Estimate({self})"

    def _repr_html_(self) -> str:
        return _printing.html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy keeps its correlations, also in another process."""
        errors = self._errors()
        reached = [pair for found in errors.reached(0, errors.size).values() for pair in found]
        names = "value", "stderr", "systematic", "_is_assessed", "_lacks_bias"
        return _restored, ({name: getattr(self, name) for name in names}, reached, errors.parts)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name != "stderr":  # That of a derived estimate is found when it is first read.
                raise AttributeError(f"'Estimate' object has no attribute {name!r}")
            return vars(self).setdefault(name, self._spreads[0])

    @property
    def _array(self) -> Array:
        value = np.asarray(self.value)
        return value if value.dtype.kind in "fc" else value.astype(float)

    @cached_property
    def _entries(self) -> Array:
        return np.arange(np.size(self.value)).reshape(self.shape)

    @cached_property
    def _node(self) -> Node:
        """Only an estimate that was made from a value and a stderr has none yet."""
        phases = np.array([1, 1j]) / math.sqrt(2) if np.iscomplexobj(self.value) else np.ones(1)
        try:
            sizes = np.broadcast_to(np.asarray(self.stderr, float), self.shape)
        except (TypeError, ValueError):
            raise FermiscopeError(
                f"An Estimate of shape {self.shape} needs one real stderr, or one for each entry."
            ) from None
        return independent(Source(os.urandom(16)), sizes[..., None] * phases)

    @cached_property
    def _spreads(self) -> list[Any]:
        return [_plain(np.sqrt(x).reshape(self.shape)) for x in self._errors().variances()]

    def _errors(self) -> Errors:
        return Errors(self._node, np.size(self.value), is_complex=np.iscomplexobj(self.value))

    def _rearranged(self, move: Callable[[Any], Any]) -> Estimate:
        entries = np.asarray(move(self._entries))[..., None]
        found = derived(move(np.asarray(self.value)), (self, fan(entries)))
        for name in ("stderr", "systematic"):
            if (known := vars(self).get(name)) is not None:
                vars(found)[name] = _plain(move(np.broadcast_to(known, self.shape)).copy())
        return found


def with_node(value: Any, node: Node, *inputs: Estimate, **known: Any) -> Estimate:
    """An estimate with the errors of `node`, which says of bias what its `inputs` say."""
    found = object.__new__(Estimate)
    flags = {
        name: any(getattr(x, name) for x in inputs) for name in ("_is_assessed", "_lacks_bias")
    }
    vars(found).update(flags | known, value=_plain(value), _node=node)
    return found


def derived(value: Any, *steps: tuple[Estimate, Pull], **known: Any) -> Estimate:
    """An estimate whose error is a sum of linear steps from those of others."""
    node = Node((x._node, pull) for x, pull in steps)
    return with_node(value, node, *(x for x, _ in steps), **known)


def from_shifts(value: Any, shifts: Mapping[Source, Array], *inputs: Estimate) -> Estimate:
    """The shifts of each source have the shape of `value`, and then one axis of columns."""
    size, stored = np.size(value), []
    for source, table in shifts.items():
        if width := table.shape[-1]:
            rows = (table if np.iscomplexobj(value) else table.real).reshape(size, width)
            stored.append(Stored(source, width, np.ascontiguousarray(rows)))
    return with_node(value, Node(stored=stored), *inputs)


def independent(source: Source, sizes: Array) -> Node:
    """Entry [...] moves by Σ_k sizes[..., k] ξ, with a ξ of its own for each size that is not 0."""
    numbers = np.cumsum(sizes != 0).reshape(sizes.shape)
    if not (width := int(numbers.max(initial=0))):
        return Node()
    return Node([(Node(stored=[Stored(source, width, None)]), fan(numbers - 1, sizes))])


def settled(estimate: Estimate) -> Estimate:
    """The same estimate with shifts of its own, unless they would take much memory."""
    errors = estimate._errors()
    if errors.size * sum(errors.widths.values()) > _MOST_SETTLED:
        return estimate
    return with_node(estimate.value, errors.settled(), estimate)


def _plain(value: Any) -> Any:
    return value if np.ndim(value) else np.asarray(value).item()


def _operand(other: Any) -> Array | None:
    if isinstance(other, Estimate):
        return other._array
    found = np.asarray(other)
    return found.astype(np.result_type(found, float)) if found.dtype.kind in "biufc" else None


def _product(left: Any, right: Any) -> Estimate:
    a, b = _operand(left), _operand(right)
    if a is None or b is None:
        return NotImplemented  # type: ignore[no-any-return]
    value, steps = operator.matmul(a, b), []

    def rows(x: Array) -> Array:
        return np.atleast_2d(x)[..., :, None, :]

    def columns(x: Array) -> Array:
        return (x if x.ndim > 1 else x[:, None]).swapaxes(-1, -2)[..., None, :, :]

    if isinstance(left, Estimate):
        steps.append((left, fan(rows(left._entries), columns(b))))
    if isinstance(right, Estimate):
        steps.append((right, fan(columns(right._entries), rows(a))))
    return settled(derived(value, *steps))


def _restored(known: dict[str, Any], reached: list[Any], parts: int) -> Estimate:
    from scipy.sparse import coo_array, csr_array

    def step(stored: Stored, rows: Array, entries: Array, values: Array) -> tuple[Node, Pull]:
        shape = np.size(known["value"]) * parts, entries.max(initial=0) + 1
        matrix = csr_array((values, (rows, entries)), shape)

        def pull(w: Any) -> Any:
            # Re(c × error) is Re c times the error's real part, less Im c times its imaginary.
            scales = np.concatenate([w.values.real, -w.values.imag][:parts])
            at = (
                np.tile(w.rows, parts),
                np.concatenate([parts * w.entries + k for k in range(parts)]),
            )
            found = (coo_array((scales, at), (w.rows.max() + 1, shape[0])) @ matrix).tocoo()
            return type(w)(found.row.astype(np.int64), found.col.astype(np.int64), found.data)

        return Node(stored=[stored]), pull

    found = object.__new__(Estimate)
    vars(found).update(known, _node=Node(step(stored, *weights) for stored, weights in reached))
    return found
