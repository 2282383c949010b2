"""The conserved particle numbers of a state."""

import math
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array, set_fields, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES


@dataclass(frozen=True, kw_only=True, repr=False)
class Sector:
    """`Sector(up=5, down=5)` fixes the electrons of each spin, `Sector(particles=10)` their sum.

    The first half of the modes has spin up, and the second half spin down. For qubits,
    `Sector(magnetization=0)` fixes Σ Z. On n qubits that is (n − magnetization) / 2 particles, and
    plans and operators keep it in this form.

    Attributes:
        particles: The total number of particles.
        up: The electrons of spin up, if `down` is given too.
        down: The electrons of spin down.
        magnetization: Σ Z over all qubits, which is twice S_z. It is given alone.

    Example:
        >>> import fermiscope as fs
        >>> fs.Sector(up=2, down=1).dimension(8)
        24
    """

    particles: int | None = None
    up: int | None = None
    down: int | None = None
    magnetization: int | None = None

    def __post_init__(self) -> None:
        if self.magnetization is not None:
            if (self.particles, self.up, self.down) != (None, None, None):
                raise FermiscopeError("A sector has a magnetization or particle numbers, not both.")
            total = whole_number("magnetization", self.magnetization, least=-MAX_MODES)
            set_fields(self, magnetization=total)
            return
        if self.up is None and self.down is None and self.particles is not None:
            set_fields(self, particles=whole_number("particles", self.particles))
            return
        if self.up is None or self.down is None:
            raise FermiscopeError(
                "A sector needs both up and down, or particles or magnetization alone."
            )
        up, down = whole_number("up", self.up), whole_number("down", self.down)
        if self.particles not in (None, up + down):
            raise FermiscopeError(
                f"A sector with {up} up and {down} down has {up + down} particles, not "
                f"{self.particles}. Leave particles out."
            )
        set_fields(self, particles=up + down, up=up, down=down)

    @property
    def has_spin(self) -> bool:
        """Whether the electrons of each spin are fixed, and not only their sum."""
        return self.up is not None

    def _conserved(self, n_modes: int) -> list[tuple[range, int]]:
        """Each set of modes whose particle number is fixed, with that number."""
        if self.magnetization is not None:
            if abs(self.magnetization) > n_modes or (n_modes - self.magnetization) % 2:
                raise FermiscopeError(
                    f"The sector ({self}) is impossible: Σ Z over {n_modes} qubits runs from "
                    f"{-n_modes} to {n_modes} in steps of 2. It is twice the spin's S_z."
                )
            blocks = [(range(n_modes), (n_modes - self.magnetization) // 2)]
        elif self.up is None or self.down is None:
            blocks = [(range(n_modes), self.particles or 0)]
        elif n_modes % 2:
            raise FermiscopeError(
                f"A sector with spins needs an even number of modes, but there are {n_modes}. "
                f"Use Sector(particles={self.particles})."
            )
        else:
            blocks = [(range(n_modes // 2), self.up), (range(n_modes // 2, n_modes), self.down)]
        if any(count > len(modes) for modes, count in blocks):
            each = " of each spin" if self.has_spin else ""
            raise FermiscopeError(
                f"The sector ({self}) is impossible: {n_modes} modes hold at most "
                f"{len(blocks[0][0])} particles{each}. Check the numbers of electrons and modes."
            )
        return blocks

    def _states_among(self, basis: Array, n_modes: int) -> Array:
        """Those of these basis states, given as bit masks, that lie in the sector."""
        for modes, count in self._conserved(n_modes):
            basis = basis[np.bitwise_count(basis & (1 << modes.stop) - (1 << modes.start)) == count]
        return basis

    def dimension(self, n_modes: int) -> int:
        """The size of the sector: C(m, up) C(m, down) for m orbitals, or C(n, particles).

        Args:
            n_modes: The number of modes n, which is 2m if there are spins.

        Returns:
            The number of determinants.

        Raises:
            FermiscopeError: If the particles do not fit in the modes.
        """
        return math.prod(math.comb(len(modes), count) for modes, count in self._conserved(n_modes))

    def to_dict(self) -> dict[str, int | None]:
        """The sector as plain data, as for JSON.

        Returns:
            The keywords that build it again, such as {"up": 2, "down": 1}.
        """
        if self.has_spin:
            return {"up": self.up, "down": self.down}
        if self.magnetization is not None:
            return {"magnetization": self.magnetization}
        return {"particles": self.particles}

    def __repr__(self) -> str:
        return f"Sector({', '.join(f'{key}={value}' for key, value in self.to_dict().items())})"

    def __str__(self) -> str:
        if self.magnetization is not None:
            return f"magnetization {self.magnetization}"
        return f"{self.up} up, {self.down} down" if self.has_spin else f"{self.particles} particles"


def checked_sector(sector: object, n_modes: int) -> Sector | None:
    if sector is None:
        return None
    if not isinstance(sector, Sector):
        raise FermiscopeError(
            f"sector must be a Sector, such as Sector(up=5, down=5), but it is {sector!r}."
        )
    blocks = sector._conserved(n_modes)
    return sector if sector.magnetization is None else Sector(particles=blocks[0][1])
