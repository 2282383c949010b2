import pytest

import fermiscope as fs


@pytest.fixture
def read_geometry(tmp_path):
    def read(content, **options):
        (tmp_path / "geometry").write_text(content)
        return fs.read_hamiltonian(tmp_path / "geometry", **{"basis": "sto-3g"} | options)

    return read
