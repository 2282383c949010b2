from ._pyscf import from_pyscf as from_pyscf
