"""Compiled kernels, and the threads that run them.

Kernels release the interpreter lock and are spread over Python threads. That compiles several
times faster than Numba's own parallel loops, and is safe to call from any thread or after a fork.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic

from fermiscope._support.progress import on_compile

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")


class _CompileListener(event.Listener):
    def on_start(self, started: event.Event) -> None:
        for call in on_compile:
            call()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileListener())


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk.

    Sums may be reordered, so that loops vectorize; NaN and infinity keep their meaning.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package nor the home folder can be written to.
        return cast(Function, numba.njit(**options)(function))


@intrinsic
def _population_count(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.uint64), generate


popcount = cast(Callable[[Any], int], _population_count)
"""The number of set bits in a 64-bit word. For use inside kernels."""


def n_threads() -> int:
    """One for each core, unless the variable NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def in_threads(work: Callable[[int, int], Value], n_items: int, *, grain: int = 1) -> list[Value]:
    """Call `work(start, stop)` on ranges that tile `n_items`, each at least `grain` long."""
    threads = n_threads()
    n_ranges = min(4 * threads, n_items // max(grain, 1))
    if threads == 1 or n_ranges <= 1:
        return [work(0, n_items)]
    edges = [n_items * i // n_ranges for i in range(n_ranges + 1)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda edge: work(*edge), itertools.pairwise(edges)))
