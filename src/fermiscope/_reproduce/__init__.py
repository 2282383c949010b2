"""The dissertation's experiments, run through the public interface.

The experiment NAME is the module _NAME. It has the sizes DEFAULT and FULL, `points(**size)` for the
calls to make, and `findings(rows)` and `draw(rows)` for their results. A row holds the keywords of
one call and what it returned. Each row is saved, so a run resumes and experiments share work.
"""

EXPERIMENTS = {
    "settings": (5, "settings against modes for the 1- to 4-RDM"),
    "choice-of-r": (5, "how often a random cover should show each term"),
    "time-model": (5, "device time, with the time to load a circuit"),
    "variance-table": (5, "variances of the energies of five molecules"),
    "slater": (6, "2-RDMs of random Slater determinants under readout noise"),
    "hubbard-chain": (6, "energies of Hubbard chains under readout noise"),
    "hubbard-circuit": (6, "a 4-site Hubbard circuit on the virtual machine"),
    "circuit-sizes": (6, "depth and gates of the compilers of Gaussian unitaries"),
    "random-mps": (6, "2-RDMs of random matrix product states under readout noise"),
    "xxz-chain": (6, "ground states of XXZ chains under readout noise"),
    "xxz-circuit": (6, "an 8-site XXZ circuit on the virtual machine"),
    "gate-dependence": (6, "the part of that machine's noise that no damping explains"),
    "partition": (7, "terms and norms before and after unitary partitioning"),
    "eigenvectors": (8, "rotations rounded from the top eigenvector"),
    "adiabatic": (8, "rotations rounded from quasi-adiabatic states"),
    "approximation-ratios": (8, "guarantees of rounding over O(n) and SO(n)"),
}
"""By name: the chapter, and what is shown."""
