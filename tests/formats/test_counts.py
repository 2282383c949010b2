import json
from collections import Counter

import pytest

import fermiscope as fs

COUNTS = {"0": {"0001": 2, "0110": 1}, "2": {"1101": 3}}
ROWS = [(setting, bits, n) for setting in COUNTS for bits, n in COUNTS[setting].items()]
SHOTS = [(setting, bits) for setting, bits, n in ROWS for _ in range(n)]
PLAN = fs.plans.matchgate(4, shots=30, settings=3, seed=1)


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def table(header, pattern, rows=ROWS):
    return "\n".join([header, *(pattern.format(*row) for row in rows)])


def tallied(data):
    pairs = zip(*data.to_bits(), strict=True)
    return Counter((str(setting), "".join(map(str, bits))) for setting, bits in pairs)


@pytest.fixture
def read(tmp_path):
    def read(content, bit_order="left", plan=PLAN):
        (tmp_path / "counts").write_text(
            content if isinstance(content, str) else json.dumps(content)
        )
        return fs.read_counts(tmp_path / "counts", plan, bit_order=bit_order)

    return read


@pytest.mark.parametrize(
    "content",
    [
        COUNTS,
        json.dumps(COUNTS, indent=2),
        {"2": {"11 01": 3.0}, "1": {}, "0": {"00 01": "2", "01 10": 1, "11 11": 0}},
        {"0": ["0001", "0110", "0001"], "2": [[1, 1, 0, 1]] * 3},
        {"backend": "mine", "shots": 6, "plan": PLAN.hash, "counts": COUNTS},
        [COUNTS["0"], {}, COUNTS["2"]],
        [{"setting": int(s), "file": "a.qasm", "shots": 3, "counts": c} for s, c in COUNTS.items()],
        json_lines({setting: counts} for setting, counts in COUNTS.items()),
        json_lines({"setting": int(s), "counts": counts} for s, counts in COUNTS.items()),
        json_lines({"setting": int(s), "bits": bits, "count": n} for s, bits, n in ROWS),
        json_lines({"Bitstring": bits, "Setting": s} for s, bits in reversed(SHOTS)),
        table("setting,bits,count", "{},{},{}"),
        table("setting,bits", "{},{}", SHOTS[::-1]),
        table("sep=;\nMy run\n\nCount;Bit string;Setting;job", '{2};="{1}";{0};a1\n;;;'),
        table("\tsetting\tbits\tcounts", "7\t{}\t'{}\t{}.0"),
        table("# setting bits count", "{}   {}  {}"),
        table("setting,bits,count", "{},{},{}\nsetting,bits,count"),
    ],
)
def test_every_way_to_write_counts(read, content):
    data = read(content)
    assert tallied(data) == Counter(SHOTS)
    assert tallied(read(content, "qiskit")) == Counter((s, bits[::-1]) for s, bits in SHOTS)
    with pytest.raises(fs.FermiscopeError, match="counted twice"):
        data + read(COUNTS, "qiskit")


def test_parts_add(read):
    assert tallied(read({"0": COUNTS["0"]}) + read({"2": COUNTS["2"]})) == Counter(SHOTS)


def test_the_bit_order_is_given_or_stated_but_never_guessed(read):
    with pytest.raises(fs.FermiscopeError, match="--bit-order"):
        read(COUNTS, None)
    for stated in ({"0": {"0x1": 1}}, {"0": {"0001": 1}, "bit_order": "qiskit"}):
        assert tallied(read(stated, None)) == {("0", "1000"): 1}
        with pytest.raises(fs.FermiscopeError, match="Leave it out"):
            read(stated, "left")


@pytest.mark.parametrize("form", ["json", "lines", "table"])
def test_many_wide_shots(read, rng, form):
    plan = fs.plans.matchgate(70, shots=300, settings=300, seed=1)
    settings, bits = rng.integers(300, size=16_000), rng.integers(2, size=(16_000, 70), dtype="u1")
    rows = [(str(s), row.tobytes().decode()) for s, row in zip(settings, bits + 48, strict=True)]
    if form == "json":
        content = {}
        for setting, string in rows:
            content.setdefault(setting, {})[string] = 1
    elif form == "lines":
        content = json_lines({"setting": int(s), "bits": string} for s, string in rows)
    else:
        content = table("setting,bits", "{},{}", rows)
    assert tallied(read(content, plan=plan)) == Counter(rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"0": {"0001": 1},\n"1": {"00010": 1}}', "line 2: .*5 bits, but the plan measures 4"),
        ({"0": {"000": 1, "00011": 1}}, "3 bits"),
        ({"0": {"0021": 1}}, "zeros and ones"),
        ({"3": {"0001": 1}}, "no setting 3"),
        ({"-1": {"0001": 1}}, "no setting -1"),
        ({"0": {"0001": -1}}, "-1 is not a count"),
        ({"0": {"0001": True}}, "not a count"),
        ({"0": {"0001": 0.5, "0010": 0.5}}, "Probabilities"),
        ({"0": {"0001": 1.0}}, "Probabilities"),
        ({"0": {"0001": 10**12}}, "memory"),
        ({"0": {"0001": 0}}, "no shots"),
        ({"0001": 2, "0110": 1}, "which setting"),
        ({"plan": "0123456789ab", "counts": COUNTS}, "another plan"),
        ([COUNTS["0"], COUNTS["2"]], "each of the plan's 3"),
        ([{"setting": 0, "bits": "0001", "probability": 0.5}], "Expected"),
        ('{"0": {"0001": 1}, "0": {"0001": 1}}', "twice"),
        ('{"0": {"0001": 1, "0001": 1}}', "twice"),
        ('{"0": {"0001": 1},\n"1": {"00', "line 2: .*cut short"),
        (json_lines([{"0": {f"{i:04b}": i for i in range(9)}}] * 2), "line 2: .*counted twice"),
        (json_lines([{"setting": 0, "bits": 1101}]), "spreadsheet"),
        ("setting,bits,count\n0,1101,1\n0,110,2", "line 3: .*leading zeros"),
        ("setting,bits,count\n0,1.1E+3,1", "line 2: .*spreadsheet"),
        ("setting,bits,count\n0,1101,1\n7,1101,2", "line 3: .*no setting 7"),
        ("setting,bits,count\n0,1101,1\n0,1101", "line 3: .*cut short"),
        ("setting,bits,count\n0,1101,-4", "line 2: .*not a count"),
        ("setting,bits,count\n####,1101,1", "line 2"),
        ("setting,bits,count\n0,1101,nan", "line 2"),
        ("setting;bits;count\n0;1101;1.000", "line 2: .*thousands"),
        ("setting;bits;count\n0;1101;0,25", "line 2: .*Probabilities"),
        ("setting,bits,probability\n0,1101,1", "line 1: .*probabilities"),
        ("0,1101,1", "header"),
    ],
)
def test_bad_counts_are_refused(read, content, message):
    with pytest.raises(fs.FermiscopeError, match=f"counts.*{message}"):
        read(content)


WIDE = fs.plans.matchgate(12, shots=2, settings=2, seed=1)
LONG = [{f"{i * step % 4096:012b}": 1 + i % 11 for i in range(400)} for step in (3, 5)]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "content",
    [
        dict(enumerate(LONG)),
        {"job": "a", "counts": dict(enumerate(LONG))},
        LONG,
        [{"counts": counts, "setting": setting} for setting, counts in enumerate(LONG)],
    ],
)
def test_long_tables_of_counts(read, content, indent):
    expected = {(str(s), bits): n for s, counts in enumerate(LONG) for bits, n in counts.items()}
    written = json.dumps(content, indent=indent)
    assert tallied(read(written, plan=WIDE)) == expected
    for old, new, message in [
        ('"000000000011"', '"000000000110"', "twice"),
        ('"000000000011"', '"000000000012"', "zeros and ones"),
        ('"000000000011"', '"00000000011"', "11 bits"),
        ('"000000000011": 2,', '"000000000011": 2', "not valid JSON"),
        ('"000000000011": 2,', '"000000000011": -2,', "not a count"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=message):
            read(written.replace(old, new), plan=WIDE)
    for damaged, message in ((written[:-900], "cut short"), (written * 2, "counted twice")):
        with pytest.raises(fs.FermiscopeError, match=message):
            read(damaged, plan=WIDE)


def test_a_table_that_lost_its_counts_is_not_read_as_single_shots(tmp_path):
    plan, path = fs.plans.matchgate(2, shots=200, settings=2, seed=1), tmp_path / "table"
    path.write_text("setting,bits\n0,00\n0,01\n1,00\n1,11\n")
    with pytest.raises(fs.FermiscopeError, match="line 1: There is no column of counts"):
        fs.read_counts(path, plan, bit_order="left")
    whole = fs.plans.matchgate(2, shots=4, settings=2, seed=1)
    assert fs.read_counts(path, whole, bit_order="left").shots == 4
    path.write_text("setting,bits\n0,00\n0,01\n0,00\n1,11\n")
    assert fs.read_counts(path, plan, bit_order="left").shots == 4
