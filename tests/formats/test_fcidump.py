import itertools
import re

import numpy as np
import pytest
from pyscf import ao2mo
from pyscf.tools import fcidump

import fermiscope as fs

import reference

HEADER = " &FCI NORB=  4,NELEC=  3,MS2= 1,\n  ORBSYM=1,1,1,1,\n  ISYM=1,\n /\n"
SECTOR = fs.Sector(up=2, down=1)


def line(value, *indices):
    return f"{value:.16E} " + " ".join(map(str, (*indices, 0, 0, 0, 0)[:4])) + "\n"


def two_body_lines(tensor, *, left=lambda p: p + 1, right=lambda p: p + 1, all_pairs=False):
    pairs = [(p, q) for p in range(len(tensor)) for q in range(p + 1)]
    return "".join(
        line(tensor[p, q, r, s], left(p), left(q), right(r), right(s))
        for (p, q), (r, s) in itertools.product(pairs, pairs)
        if all_pairs or (p, q) >= (r, s)
    )


def one_body_lines(matrix, name=lambda p: p + 1):
    pairs = zip(*np.tril_indices(len(matrix)), strict=True)
    return "".join(line(matrix[p, q], name(p), name(q)) for p, q in pairs)


def assert_same(found, expected):
    assert found.sector == expected.sector
    assert found.spin_orbitals == expected.spin_orbitals
    assert found.constant == pytest.approx(expected.constant, abs=1e-14)
    np.testing.assert_allclose(found.one_body, expected.one_body, rtol=0, atol=1e-13)
    np.testing.assert_allclose(found.two_body, expected.two_body, rtol=0, atol=1e-13)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "integrals").write_text(content)
        return fs.read_hamiltonian(tmp_path / "integrals", **options)

    return read


@pytest.fixture
def ham(rng):
    return reference.random_hamiltonian(rng, 4, real=True, sector=SECTOR)


@pytest.fixture
def body(ham):
    return two_body_lines(ham.two_body) + one_body_lines(ham.one_body) + line(ham.constant)


@pytest.mark.parametrize(
    "header",
    [
        HEADER,
        " $FCI NORB=4,NELEC=3,MS2=1,\n ORBSYM=1,1,1,1,\n $END\n",
        "&fci norb=4 nelec=3 ms2=1 uhf=.false. &end\n",
        "&FCI NORB=4,NELEC=3,MS2=1,ORBSYM=4*1,ISYM=1/\n",
        "&FCI NORB=4,NELEC=3,\nORBSYM=1,12,\n 27,0,\nMS2=+1\n/ written by a program, v=1.2\n",
        "! NORB=9 is wrong\nA title\n&FCI\nNORB =4,\n!NELEC =2, /\nNELEC =\n 3,\nUHF=F\n&END\n\n",
        "&FCI NORB=4,NELEC=3,MS2=1,PNTGRP='c2v/x',FILE=/tmp/a,ORBSYM(1)=1,ORBSYM(2)=2,\n&\n",
        "&FCI NORB=4,NELEC=3,MS2=1,IUHF=0,ST=0,SYMLZ=0,0,0,0\n",
    ],
)
def test_every_spelling_of_the_header(read, ham, body, header):
    assert_same(read(header + body), ham)


@pytest.mark.parametrize(
    "change",
    [
        lambda body: body.replace("E", "D"),
        lambda body: body.replace("E", "d").replace(" ", "\t"),
        lambda body: body.replace(" ", ","),
        lambda body: body.replace(" ", ";").replace(".", ","),
        lambda body: body.replace(".", ","),
        lambda body: re.sub(r"E([+-])", r"\g<1>0", body),
        lambda body: body.replace("\n", " ! note\n\n", 5) + "# the end",
        lambda body: line(-0.5, 1) + line(0.25, 2) + body,
        lambda body: body + body,
        lambda body: "".join(reversed(body.splitlines(keepends=True))),
        lambda body: re.sub(r"(?m)^(\S+)", r"\1 0.0", body),
        lambda body: re.sub(r"(?m)^(\S+)", r"( \1 , 0.0 )", body),
        lambda body: re.sub(r"(?m)^(\S+ 1 1 0 0)", line(0.0) + r"\1", body),
        lambda body: re.sub(r"(?m)^(\S+) (\d) (\d)", r"\1 \3 \2", body),
    ],
)
def test_every_spelling_of_the_integrals(read, ham, body, change):
    assert_same(read(HEADER + change(body)), ham)


def test_any_image_stands_for_an_eightfold_integral(read, ham, body, rng):
    def shuffled(text):
        value, *indices = text.split()
        pairs = [rng.permutation(pair) for pair in (indices[:2], indices[2:])]
        pairs = pairs if "0" in indices else rng.permutation(pairs)
        return " ".join([value, *np.ravel(pairs)]) + "\n"

    for _ in range(10):
        assert_same(read(HEADER + "".join(map(shuffled, body.splitlines()))), ham)


def test_unrestricted_layouts(read, rng):
    ham = reference.random_hamiltonian(rng, 4, layout="unrestricted", real=True, sector=SECTOR)
    (aa, ab, bb), (a, b), core = ham.two_body, ham.one_body, line(ham.constant)
    blocks = [*map(two_body_lines, (aa, bb)), two_body_lines(ab, all_pairs=True)]
    blocks = line(0.0).join([*blocks, one_body_lines(a), one_body_lines(b), core])

    def numbered(up, down):
        return (
            two_body_lines(aa, left=up, right=up)
            + two_body_lines(bb, left=down, right=down)
            + two_body_lines(ab.transpose(2, 3, 0, 1), left=down, right=up, all_pairs=True)
            + one_body_lines(a, up)
            + one_body_lines(b, down)
            + core
        )

    alternating = numbered(lambda p: 2 * p + 1, lambda p: 2 * p + 2)
    assert_same(read(HEADER.replace("ISYM", "IUHF") + blocks), ham)
    assert_same(read(HEADER + blocks), ham)
    assert_same(read("&FCI NORB=8,NELEC=3,MS2=1,UHF=.TRUE. /\n" + alternating), ham)
    assert_same(read(HEADER + numbered(lambda p: p + 1, lambda p: p + 5)), ham)
    with pytest.raises(fs.FermiscopeError, match="cut short"):
        read(HEADER.replace("ISYM", "IUHF") + blocks[: blocks.index(one_body_lines(b))])


def hubbard_in_momentum_space(n, unique):
    listed = set()
    for p, q, r in itertools.product(range(n), repeat=3):
        s = (p - q + r) % n
        images = (p, q, r, s), (r, s, p, q), (q, p, s, r), (s, r, q, p)
        listed.add(max(images) if unique else images[0])
    energies = np.diag(-2 * np.cos(2 * np.pi * np.arange(n) / n))
    integrals = "".join(line(4 / n, *np.add(indices, 1)) for indices in sorted(listed))
    return f"&FCI NORB={n},NELEC=3,MS2=1,\n/\n" + integrals + one_body_lines(energies) + line(0)


@pytest.mark.parametrize(("n", "unique"), [(3, False), (4, False), (4, True), (5, False)])
def test_fourfold_symmetry_that_the_header_does_not_announce(read, n, unique):
    ring = -np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    repulsion = 4 * np.einsum("pq,pr,ps->pqrs", *[np.eye(n)] * 3)
    expected = fs.ground_energy(fs.MolecularHamiltonian(ring, repulsion, sector=SECTOR))
    assert fs.ground_energy(read(hubbard_in_momentum_space(n, unique))) == pytest.approx(expected)


def test_symmetry_that_the_content_cannot_settle_is_asked_for(read):
    content = hubbard_in_momentum_space(3, unique=True)
    with pytest.raises(fs.FermiscopeError, match="IGENERAL=1"):
        read(content)
    assert read(content.replace("MS2", "IGENERAL=1,MS2")).two_body[1, 0, 1, 0] == 0
    assert read(content.replace("MS2", "IGENERAL=0,MS2")).two_body[1, 0, 1, 0] == pytest.approx(
        4 / 3
    )


@pytest.mark.parametrize("layout", ["restricted", "unrestricted", "spin-orbitals"])
@pytest.mark.parametrize("kind", ["eightfold", "fourfold", "complex"])
def test_what_is_written_is_read_back(tmp_path, rng, layout, kind):
    sector = fs.Sector(particles=2) if layout == "spin-orbitals" else SECTOR
    ham = reference.random_hamiltonian(rng, 3, layout=layout, real=kind == "eightfold")
    part = np.real if kind == "fourfold" else np.asarray
    ham = fs.MolecularHamiltonian(
        part(ham.one_body), part(ham.two_body), 0.7, sector=sector, spin_orbitals=ham.spin_orbitals
    )
    for name in ("plain", "packed.gz"):
        fs.write_fcidump(ham, tmp_path / name)
        assert_same(fs.read_hamiltonian(tmp_path / name), ham)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["packed.gz", "plain"]


def test_spin_orbitals_with_spins_keep_their_sector(tmp_path, ham):
    fs.write_fcidump(ham.to_spin_orbitals(), tmp_path / "file")
    assert_same(fs.read_hamiltonian(tmp_path / "file"), ham)


def test_pyscf_and_we_read_each_other(tmp_path, ham):
    path = str(tmp_path / "file")
    fs.write_fcidump(ham, path)
    theirs = fcidump.read(path, verbose=False)
    assert (theirs["NELEC"], theirs["MS2"], theirs["ECORE"]) == (3, 1, 0.7)
    np.testing.assert_allclose(theirs["H1"], ham.one_body)
    np.testing.assert_allclose(ao2mo.restore(1, theirs["H2"], 4), ham.two_body)
    fcidump.from_integrals(path, ham.one_body, ham.two_body, 4, (2, 1), 0.7)
    assert_same(fs.read_hamiltonian(path), ham)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("0.5 1 1 1", "cut short"),
        ("NaN 1 1 1 1", "finite"),
        ("1e999 1 1 1 1", "finite"),
        ("******** 1 1 1 1", "finite"),
        ("0.5 1 1 1 1.5", "whole number"),
        ("0.5 5 1 1 1", "out of range"),
        ("0.5 8 8 8 8", "out of range"),
        ("0.5 99999999999 1 1 1", "out of range"),
        ("0.5 -1 1 1 1", "out of range"),
        ("0.5 1 0 1 1", "name no integral"),
        ("9.5 1 1 1 1", "conflicts with .* line 5"),
        ("9.5 1 2 2 1", "conflicts with .* real orbitals"),
        ("9.5 1 2 0 0", "not Hermitian"),
        ("9.5 1 2 1 1", "not Hermitian"),
        ("9.5 0 0 0 0", "core energy conflicts"),
    ],
)
def test_a_bad_line_is_named(read, body, extra, message):
    number = (HEADER + body).count("\n") + 1
    with pytest.raises(fs.FermiscopeError, match=f"integrals, line {number}: .*{message}"):
        read(HEADER + body + extra)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NORB=  4", "NORB=1000000", "limit of 512"),
        ("NORB=  4", "NORB=100", "no line names an orbital above 4"),
        ("NORB=  4,", "", "no NORB"),
        ("ISYM=1", "NORB=5", "NORB twice"),
        ("NELEC=  3", "NELEC=three", "whole number"),
        ("NELEC=  3", "NELEC=9", "impossible"),
        ("ISYM=1", "ST=1", "not Hermitian"),
        ("ISYM=1", "UHF=T", "unrestricted"),
    ],
)
def test_a_bad_header_is_explained(read, body, old, new, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        read(HEADER.replace(old, new) + body)


def test_electrons_can_replace_an_impossible_header(read, ham, body):
    content = HEADER.replace("MS2= 1", "MS2=0") + body
    with pytest.raises(fs.FermiscopeError, match="--electrons 2,1"):
        read(content)
    assert_same(read(content, sector=SECTOR), ham)


def test_a_file_that_stops_among_the_two_electron_integrals_is_refused(read, ham):
    with pytest.raises(fs.FermiscopeError, match="cut short"):
        read(HEADER + two_body_lines(ham.two_body))


@pytest.mark.parametrize("mixing", ["none", "real", "complex"])
def test_spin_orbitals_that_the_header_does_not_announce(read, h4_file, tmp_path, rng, mixing):
    """block2 heads generalized and relativistic orbitals as it does spatial ones."""
    spatial = fs.read_hamiltonian(h4_file)
    ham, turn = spatial.to_spin_orbitals(), np.eye(8)[:, [0, 4, 1, 5, 2, 6, 3, 7]]
    if mixing != "none":
        real, imaginary = rng.normal(size=(2, 8, 8))
        turn = np.linalg.qr(real + 1j * imaginary if mixing == "complex" else real)[0]
    factors = (turn.conj(), turn) * 2
    two = np.einsum("abcd,ap,bq,cr,ds->pqrs", ham.two_body, *factors, optimize=True)
    one = turn.conj().T @ ham.one_body @ turn
    fs.write_fcidump(fs.MolecularHamiltonian(one, two, ham.constant, sector=SECTOR), tmp_path / "f")
    assert fs.read_hamiltonian(tmp_path / "f").n_modes == 16
    content = (tmp_path / "f").read_text().replace("TREL=.FALSE.,", "")
    with pytest.warns(fs.FermiscopeWarning, match="over spin orbitals"):
        found = read(content)
    assert found.n_modes == 8
    assert found.sector == (SECTOR if mixing == "none" else fs.Sector(particles=3))
    assert fs.ground_energy(found) == pytest.approx(fs.ground_energy(spatial), abs=1e-9)
    for flag, n_modes in ((".TRUE.", 8), (".FALSE.", 16)):
        assert read(content.replace("NORB", f"TREL={flag},NORB")).n_modes == n_modes


def test_two_orbitals_on_a_site_are_not_taken_for_spins(read):
    sites = [(1, 1), (2, 1), (2, 2), (3, 3), (4, 3), (4, 4)]
    content = HEADER + "".join(line(4.0, p, p, q, q) for p, q in sites) + line(-1.0, 3, 1)
    assert read(content).n_modes == 8


def test_a_molecule_cut_at_the_end_of_any_line_is_noticed(read, body):
    lines = body.splitlines(keepends=True)
    for count in range(len(lines) - 1):
        with pytest.raises(fs.FermiscopeError, match="cut short"):
            read(HEADER + "".join(lines[:count]))
    with pytest.warns(fs.FermiscopeWarning, match="no core energy"):
        assert read(HEADER + "".join(lines[:-1])).constant == 0
