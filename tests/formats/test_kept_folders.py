"""Folders of each format version and kind of setting. Every later release must open them."""

from pathlib import Path

import numpy as np
import pytest

import fermiscope as fs

import reference as dense

FOLDERS = sorted(Path(__file__).with_name("folders").iterdir())
SECTOR = dense.in_sector(4, fs.Sector(up=1, down=1))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_kept_folder_still_means_the_same(folder):
    """Each holds noiseless shots of the ground state of its Hamiltonian."""
    experiment = fs.Experiment(folder)
    plan, data = experiment.plan, experiment.read()
    assert folder.name.endswith(plan.settings.kind) and not data.missing.any()
    ground = np.linalg.eigh(dense.matrix(experiment.hamiltonian)[np.ix_(*[SECTOR] * 2)])[1][:, 0]
    vector = np.zeros(16, complex)
    vector[SECTOR] = ground
    starts = [vector if s < len(plan.settings) else np.ones(1) for s in range(plan.n_settings)]
    chances = [
        np.abs(circuit.apply(dense.with_ancillas(start, plan.n_qubits))) ** 2
        for circuit, start in zip(plan.circuits(), starts, strict=True)
    ]
    counts = dense.histograms(data)
    assert not counts[np.array(chances) < 1e-9].any()
    if plan.score is not None:
        energy = fs.estimate(data).expectation(experiment.hamiltonian)
        dense.assert_within_errors(energy, 2 - np.sqrt(8))
