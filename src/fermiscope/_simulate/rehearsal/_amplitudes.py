"""Kernels on state vectors of complex64, with qubit 0 as the least significant."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel


def _mixer(lanes: int) -> Any:
    """mix(state, matrix, base, p, q) applies a 4 × 4 matrix to `lanes` neighbouring quartets.

    Numba cannot tell that the four runs of amplitudes never overlap, so it would not vectorize.
    """
    vector = ir.VectorType(ir.FloatType(), 2 * lanes)

    def picked(builder: Any, value: Any, places: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
        return builder.shuffle_vector(value, value, mask)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state, matrix = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 1)
        )
        base, p, q = arguments[2:]
        indices = (
            base,
            builder.add(base, q),
            builder.add(base, p),
            builder.add(builder.add(base, p), q),
        )
        places = [builder.bitcast(builder.gep(state, [i]), vector.as_pointer()) for i in indices]
        entries = builder.bitcast(matrix, ir.VectorType(ir.FloatType(), 1).as_pointer())
        inputs = []
        for place in places:  # Each run, and i times it.
            run = builder.load(place, align=4)
            swapped = picked(builder, run, [lane ^ 1 for lane in range(2 * lanes)])
            inputs += [run, builder.fmul(swapped, ir.Constant(vector, [-1.0, 1.0] * lanes))]
        totals = [ir.Constant(vector, [-0.0] * 2 * lanes)] * 4
        for column, run in enumerate(inputs):
            for row in range(4):
                entry = builder.load(
                    builder.gep(entries, [ir.IntType(64)(8 * row + column)]), align=4
                )
                term = builder.fmul(
                    picked(builder, entry, [0] * 2 * lanes), run, flags=["contract"]
                )
                totals[row] = builder.fadd(totals[row], term, flags=["contract"])
        for total, place in zip(totals, places, strict=True):
            builder.store(total, place, align=4)

    @intrinsic
    def mix(context: Any, state: Any, matrix: Any, base: Any, p: Any, q: Any) -> Any:
        return numba.void(state, matrix, numba.int64, numba.int64, numba.int64), generate

    return mix


_mix1, _mix2, _mix4, _mix8 = map(_mixer, (1, 2, 4, 8))


@kernel
def apply_pair(state: Array, matrix: Array, first: int, second: int) -> None:
    """`matrix` is contiguous, of complex64, with `first` as its more significant qubit."""
    p, q = 1 << first, 1 << second
    low, high = min(p, q), max(p, q)
    for outer in range(0, len(state), 2 * high):
        for base in range(outer, outer + high, 2 * low):
            if low == 1:
                _mix1(state, matrix, base, p, q)
            elif low == 2:
                _mix2(state, matrix, base, p, q)
            elif low == 4:
                _mix4(state, matrix, base, p, q)
            else:
                for start in range(base, base + low, 8):
                    _mix8(state, matrix, start, p, q)


@kernel
def weight(state: Array) -> float:
    total = np.float32(0)
    parts = state.view(np.float32)
    for i in range(len(parts)):
        total += parts[i] * parts[i]
    return float(total)


@kernel
def chance_of_one(state: Array, qubit: int) -> float:
    ones = total = 0.0
    for i in range(len(state)):
        own = state[i].real ** 2 + state[i].imag ** 2
        ones, total = ones + own * (i >> qubit & 1), total + own
    return ones / total


@kernel
def draw_outcome(state: Array, uniform: float) -> int:
    """A basis state, by Born's rule. The vector need not have norm 1."""
    left, last = uniform * weight(state), 0
    for i in range(len(state)):
        own = state[i].real ** 2 + state[i].imag ** 2
        if own:
            left, last = left - own, i
            if left < 0:
                break
    return last


@kernel
def copy_scaled(source: Array, factor: complex, target: Array) -> None:
    single = np.complex64(factor)
    for i in range(len(source)):
        target[i] = single * source[i]


@kernel
def overlap(left: Array, right: Array) -> complex:
    """Σ left[i] right[i], with neither conjugated."""
    real = imaginary = np.float32(0)
    for i in range(len(left)):
        real += left[i].real * right[i].real - left[i].imag * right[i].imag
        imaginary += left[i].real * right[i].imag + left[i].imag * right[i].real
    return complex(real, imaginary)
