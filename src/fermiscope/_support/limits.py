"""Limits on size. Work past one is refused before any memory is taken."""

from pathlib import Path

from fermiscope._support.errors import FermiscopeError

MAX_MODES = 1024
MAX_SHOTS = 10**12

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def memory_budget() -> int:
    """The bytes that one piece of work may take: three quarters of the machine or container."""
    import psutil

    total = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        try:
            total = min(total, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return total * 3 // 4


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes > _ALWAYS_FITS and n_bytes > (budget := memory_budget()):
        raise FermiscopeError(
            f"{what} needs {format_bytes(n_bytes)} of memory, and this machine can give "
            f"{format_bytes(budget)}. {remedy}"
        )


def format_bytes(n_bytes: float) -> str:
    if n_bytes >= 10**21:
        return f"about 10^{len(str(int(n_bytes))) - 1} bytes"
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} EB"
