import gzip
import pickle
import tracemalloc

import pytest

import fermiscope as fs
from fermiscope._formats.text import _text
from fermiscope._formats.text._digit_rows import digit_rows

CLEAN = "Énergie à Köln\n-0.5 X0 Z1\n\n0.25 Y1\n"
SAVED = {
    "utf-8": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "word processor": CLEAN.replace("-", "\u2212").replace(" ", "\xa0").encode(),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "gzip in parts": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, form):
    path = tmp_path / "données de l'été.fcidump"
    path.write_bytes(SAVED[form])
    assert fs.read_hamiltonian(path).terms() == {"X0 Z1": -0.5, "Y1": 0.25}
    assert [number for number, _ in _text.read_text(str(path)).lines()] == [1, 2, 4]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b" \r\n", "empty"),
        (SAVED["gzip"][:-9], "cut short"),
        (SAVED["utf-16"][:-1], "cut short"),
        (b"0.5 X0\n" + bytes(9), "line 2: .*binary"),
        (pickle.dumps({"X": 1.0}), "pickle"),
        (b"PK\x03\x04 and so on", "zip"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"0.5 X0\n" + b"1" * 2 * 10**6, "line 2: .*limit of 1,000,000"),
    ],
    ids=range(9),
)
def test_what_is_not_text_is_named(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(fs.FermiscopeError, match=f"file.*{message}"):
        fs.read_hamiltonian(tmp_path / "file")


def test_paths_that_are_no_files(tmp_path):
    for path, message in (
        (tmp_path / "none", "no such file"),
        (tmp_path, "Cannot read"),
        (3, "path"),
    ):
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.read_hamiltonian(path)


def test_extreme_compression_is_refused(tmp_path):
    (tmp_path / "file").write_bytes(gzip.compress(bytes(10**6)) * 1000)
    with pytest.raises(fs.FermiscopeError, match="200 times its size"):
        _text.read_text(tmp_path / "file")


def test_a_file_past_the_limit_takes_no_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "MAX_FILE_BYTES", 2 * 10**7)
    (tmp_path / "parts").write_bytes(gzip.compress(bytes(10**6)) * 100)
    with open(tmp_path / "plain", "wb") as stream:
        stream.truncate(10**8)
    for name in ("parts", "plain"):
        tracemalloc.start()
        with pytest.raises(fs.FermiscopeError, match="limit of 20 MB"):
            _text.read_text(tmp_path / name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * 10**6


@pytest.mark.parametrize(
    ("last", "counts"), [("10,3", [1, 2, 3]), ("10,34", [1, 2, 34]), ("10;3", None), ("1,03", None)]
)
def test_rows_of_digits_are_read_alike_whether_aligned_or_not(last, counts):
    rows = digit_rows(
        f"00,1\n01,2\n{last}", lambda line: dict(zip("bc", line.split(","), strict=True))
    )
    if counts is None:
        assert rows is None or rows.characters("b") is None
    else:
        assert rows.integers("c").tolist() == counts and rows.characters("b").tobytes() == b"000110"
