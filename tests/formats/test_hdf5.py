"""HamLib, ipie and TREXIO files, written here in the layouts of their own writers."""

import gzip

import h5py
import numpy as np
import openfermion
import pytest
import trexio
from pyscf import ao2mo, fci, gto, mcscf, scf

import fermiscope as fs
from fermiscope._cli._reading import ReadOptions
from fermiscope._cli.info import info

import reference

ELECTRONS = fs.Sector(up=2, down=1)


@pytest.fixture(scope="module")
def mean_field():
    molecule = gto.M(atom="Li 0 0 0; H 0 0.3 1.6", charge=1, spin=1, verbose=0)
    return scf.RHF(molecule).run(conv_tol=1e-11)


@pytest.fixture(scope="module")
def exact(mean_field):
    return fci.FCI(mean_field).kernel()[0]


def saved(path, **datasets):
    with h5py.File(path, "w", libver="latest") as file:
        for key, value in datasets.items():
            file[key.replace("__", "/")] = value
    return path


@pytest.fixture
def hamlib(tmp_path):
    model = openfermion.fermi_hubbard(3, 1, 1, 4, periodic=False)
    operators = {
        "ham_molec-6": model,
        "ham_JW-6": openfermion.jordan_wigner(model),
        "ham_BK-6": openfermion.bravyi_kitaev(model),
    }
    texts = {key: str(operator) for key, operator in operators.items()}
    return saved(tmp_path / "lib.hdf5", graph=np.eye(2), **texts), model


@pytest.mark.parametrize("key", ["ham_molec-6", "ham_JW-6", "/ham_JW-6/"])
def test_hamlibs_fermions(hamlib, key):
    ham = fs.read_hamiltonian(hamlib[0], key=key, spin_order="interleaved", sector=ELECTRONS)
    assert fs.ground_energy(ham) == pytest.approx(fs.ground_energy(fs.hubbard(3)))


def test_hamlibs_keys_and_encodings(hamlib, tmp_path):
    path, model = hamlib
    lowest = openfermion.eigenspectrum(model)[0]
    assert fs.ground_energy(fs.read_hamiltonian(path, key="ham_BK-6")) == pytest.approx(lowest)
    for options, message in (
        ({}, "3 Hamiltonians.*'ham_BK-6', 'ham_JW-6'"),
        ({"key": "JW"}, r"key=\): 'ham_JW-6'\."),
        ({"key": "ham_BK-6", "sector": ELECTRONS}, "not in the Jordan-Wigner"),
        ({"key": "ham_JW-6", "sector": ELECTRONS}, "interleaved"),
        ({"key": "ham_JW-6", "basis": "sto-3g"}, "takes no basis"),
    ):
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.read_hamiltonian(path, **options)
    with h5py.File(saved(tmp_path / "one", group__tfim="(0.5+0j) [] +\n-1.0 [Z0 X1]"), "a") as file:
        file["group/tfim"].attrs["nqubits"] = 3
    ham = fs.read_hamiltonian(tmp_path / "one")
    assert (ham.n_modes, ham.constant) == (3, 0.5)
    with pytest.raises(fs.FermiscopeError, match=r"cut, line 2: .*cut short"):
        fs.read_hamiltonian(saved(tmp_path / "two", cut="0.5 [] +\n-1.0 [Z0 X1] +"))


def cholesky(mean_field):
    orbitals = mean_field.mo_coeff
    values, vectors = np.linalg.eigh(mean_field.mol.ao2mo(orbitals, compact=False))
    kept = values > 1e-12
    return orbitals.T @ mean_field.get_hcore() @ orbitals, vectors[:, kept] * np.sqrt(values[kept])


def test_ipies_own_layout(tmp_path, mean_field, exact):
    one, vectors = cholesky(mean_field)
    path = saved(
        tmp_path / "h", hcore=one, LXmn=vectors.T.reshape(-1, 6, 6), e0=mean_field.energy_nuc()
    )
    assert fs.ground_energy(fs.read_hamiltonian(path, sector=ELECTRONS)) == pytest.approx(exact)
    with pytest.warns(fs.FermiscopeWarning, match="--electrons"):
        fs.read_hamiltonian(path)
    for datasets, message in (
        ({"LXmn": vectors, "e0": 0}, "Expected hcore of shape"),
        ({"LXmn": vectors.T.reshape(-1, 6, 6)}, "holds no e0"),
        ({"LXmn": np.full((1, 6, 6), np.nan), "e0": 0}, "LXmn must be finite"),
    ):
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.read_hamiltonian(saved(tmp_path / "bad", hcore=one, **datasets))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_layouts_that_ipie_shares_with_qmcpack(
    tmp_path, rng, mean_field, exact, is_sparse, is_complex
):
    one, vectors = cholesky(mean_field)
    pairs = np.asarray
    if is_complex:
        turn = np.linalg.qr(reference.random_complex(rng, 6, 6))[0]
        one, vectors = turn.conj().T @ one @ turn, 1j * np.kron(turn.conj(), turn).T @ vectors

        def pairs(array):
            return np.stack([array.real, array.imag], axis=-1)

    datasets = {"DenseFactorized__L": pairs(vectors)}
    if is_sparse:
        datasets = {
            "Factorized__block_sizes": [np.count_nonzero(vectors)],
            "Factorized__index_0": np.argwhere(vectors).ravel(),
            "Factorized__vals_0": pairs(vectors[vectors != 0]),
        }
    datasets |= {"hcore": pairs(one), "Energies": [mean_field.energy_nuc(), 0]}
    datasets["dims"] = [0, 0, 1, 6, 2, 1, 0, vectors.shape[1]]
    path = saved(
        tmp_path / "h", **{f"Hamiltonian__{key}": value for key, value in datasets.items()}
    )
    assert fs.ground_energy(fs.read_hamiltonian(path)) == pytest.approx(exact)


def write_trexio(path, mean_field, form="mo", back_end=trexio.TREXIO_HDF5, **fields):
    molecule, orbitals = mean_field.mol, np.hstack(np.reshape(mean_field.mo_coeff, (-1, 6, 6)))
    basis = np.eye(6) if form == "ao" else orbitals
    n, group = basis.shape[1], "ao" if form == "ao" else "mo"
    two = ao2mo.restore(1, molecule.ao2mo(basis), n)
    fields = {
        "nucleus_repulsion": molecule.energy_nuc(),
        "electron_up_num": 2,
        "electron_dn_num": 1,
        "ao_num": 6,
        "mo_num": orbitals.shape[1],
        "mo_coefficient": orbitals.T,
        f"{group}_1e_int_core_hamiltonian": basis.T @ mean_field.get_hcore() @ basis,
    } | fields
    with trexio.File(str(path), "w", back_end) as file:
        for name, value in fields.items():
            getattr(trexio, f"write_{name}")(file, value)
        if form == "cholesky":
            vectors = cholesky(mean_field)[1].reshape(6, 6, -1)
            trexio.write_mo_2e_int_eri_cholesky_num(file, vectors.shape[2])
            places, values = np.argwhere(vectors), vectors[vectors != 0]
            trexio.write_mo_2e_int_eri_cholesky(file, 0, len(values), places, values)
        elif form != "none":
            places = np.array([i for i in np.ndindex(two.shape) if i[0] >= i[1] and i[2] >= i[3]])
            values = two[tuple(places.T)]
            places = places if form == "chemists" else places[:, [0, 2, 1, 3]]
            getattr(trexio, f"write_{group}_2e_int_eri")(file, 0, len(values), places, values)
    return path


@pytest.mark.parametrize("form", ["mo", "ao", "cholesky"])
@pytest.mark.parametrize("back_end", [trexio.TREXIO_HDF5, trexio.TREXIO_TEXT])
def test_trexio(tmp_path, mean_field, exact, form, back_end):
    ham = fs.read_hamiltonian(write_trexio(tmp_path / "t", mean_field, form, back_end))
    assert (ham.sector, fs.ground_energy(ham)) == (ELECTRONS, pytest.approx(exact))


def test_trexios_frozen_and_active_orbitals(tmp_path, mean_field):
    theirs = mcscf.CASCI(mean_field, 4, 1).kernel()[0]
    path = write_trexio(tmp_path / "t", mean_field, mo_class=["Core", *["Active"] * 4, "Deleted"])
    assert fs.ground_energy(fs.read_hamiltonian(path)) == pytest.approx(theirs)
    path = write_trexio(
        tmp_path / "u", mean_field, mo_class=["Inactive", *["Active"] * 4, "Virtual"]
    )
    with pytest.warns(fs.FermiscopeWarning, match="--active-space :1,2,3,4"):
        assert fs.read_hamiltonian(path).n_modes == 12
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    ham = fs.read_hamiltonian(tmp_path / "packed", active_space=[1, 2, 3, 4])
    assert fs.ground_energy(ham) == pytest.approx(theirs)


def test_trexios_unrestricted_orbitals(tmp_path, mean_field, exact):
    unrestricted = scf.UHF(mean_field.mol).run()
    path = write_trexio(tmp_path / "t", unrestricted, mo_spin=[0] * 6 + [1] * 6)
    assert fs.ground_energy(fs.read_hamiltonian(path)) == pytest.approx(exact)
    theirs = mcscf.UCASCI(unrestricted, 3, (1, 0)).kernel()[0]
    assert fs.ground_energy(fs.read_hamiltonian(path, active_space=(1, 3))) == pytest.approx(theirs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "chemists"}, "chemists' order"),
        ({"form": "none"}, "no mo_2e_int_eri"),
        ({"pbc_periodic": 1}, "periodic"),
        ({"mo_1e_int_overlap": np.ones((6, 6))}, "not orthonormal"),
    ],
)
def test_a_trexio_file_that_cannot_be_used(tmp_path, mean_field, options, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.read_hamiltonian(write_trexio(tmp_path / "t", mean_field, **options))


def test_files_that_are_cut_short(tmp_path, mean_field, hamlib):
    for path in (write_trexio(tmp_path / "t", mean_field), hamlib[0]):
        path.write_bytes(path.read_bytes()[:-200])
        with pytest.raises(fs.FermiscopeError, match="cut short"):
            fs.read_hamiltonian(path)


def test_the_command_takes_a_key_and_a_trexio_folder(tmp_path, mean_field, hamlib, capsys):
    folder = write_trexio(tmp_path / "t", mean_field, back_end=trexio.TREXIO_TEXT)
    info(path=folder, reading=ReadOptions(active_space="1:1,2,5"))
    info(path=hamlib[0], reading=ReadOptions(key="ham_JW-6"))
    printed = capsys.readouterr().out
    assert "6 modes, 1 up, 0 down\n" in printed and "6 modes\n" in printed
