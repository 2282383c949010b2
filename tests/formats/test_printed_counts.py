"""Counts as Python prints them and other stacks save them, and shadows in further forms."""

import json
import pprint
from collections import Counter, OrderedDict, defaultdict

import numpy as np
import pytest

import fermiscope as fs

PLAN = fs.plans.matchgate(3, shots=6, settings=2, seed=1)
COUNTS = [{"100": 2, "110": 1}, {"001": 3}]
EXPECTED = [(0, "100"), (0, "100"), (0, "110"), (1, "001"), (1, "001"), (1, "001")]
TUPLES = [Counter({tuple(map(int, bits)): n for bits, n in some.items()}) for some in COUNTS]


def braket(rows=None, **more):
    """The layout of results.json, as amazon-braket-sdk writes it."""
    header = {"name": "braket.task_result.gate_model_task_result", "version": "1"}
    record = {"braketSchemaHeader": header, "measurements": rows, "measuredQubits": [0, 1, 2]}
    return record | {"taskMetadata": {"shots": 3}} | more


def pytket(**outcomes):
    """The layout of BackendResult.to_dict(), which packs qubit 0 into the highest bit."""
    return {"qubits": [], "bits": [["c", [j]] for j in range(3)], **outcomes}


BRAKET = [braket([[1, 0, 0], [1, 1, 0], [1, 0, 0]]), braket(measurementProbabilities={"001": 1.0})]
PYTKET = [
    pytket(shots={"width": 3, "array": [[128], [192], [128]]}),
    pytket(counts=[{"outcome": {"width": 3, "array": [[32]]}, "count": 3}]),
]


def rows_of(data):
    return sorted((int(s), "".join(map(str, b))) for s, b in zip(*data.to_bits(), strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="counts.txt"):
        (tmp_path / name).write_text(str(content))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        COUNTS,
        dict(enumerate(COUNTS)),
        {str(s): Counter(some) for s, some in enumerate(COUNTS)},
        OrderedDict({s: defaultdict(int, some) for s, some in enumerate(COUNTS)}),
        {np.int64(s): {np.str_(b): np.int64(n) for b, n in COUNTS[s].items()} for s in (0, 1)},
        [{"setting": s, "ok": True, "job": None, "counts": COUNTS[s]} for s in (0, 1)],
        pprint.pformat(dict(enumerate(COUNTS)), width=12),
        "\n".join(str(Counter(some)) for some in COUNTS),
        "".join(f"{s} {some}\n" for s, some in enumerate(COUNTS)),
        '# run 7\ncounts = {\n 0: {"100": 2, "110": 1,},  # first\n 1: {"001": 3},\n}',
    ],
    ids=range(10),
)
def test_printed_dictionaries(saved, content):
    assert rows_of(fs.read_counts(saved(content), PLAN, bit_order="left")) == EXPECTED
    with pytest.raises(fs.FermiscopeError, match="--bit-order"):
        fs.read_counts(saved(content), PLAN)


@pytest.mark.parametrize(
    "content",
    [
        TUPLES,
        {s: {tuple(np.uint8(bits)): n for bits, n in TUPLES[s].items()} for s in (0, 1)},
        json.dumps([{str(bits): n for bits, n in some.items()} for some in TUPLES]),
        json.dumps(BRAKET),
        json.dumps({0: BRAKET[0], 1: braket([[1, 0, 0]] * 3, measuredQubits=[2, 0, 1])}),
        json.dumps([{"circuit": s, "result": PYTKET[s]} for s in (0, 1)]),
    ],
    ids=range(6),
)
def test_results_of_braket_and_pytket_know_their_bit_order(saved, content):
    assert rows_of(fs.read_counts(saved(content), PLAN)) == EXPECTED
    with pytest.raises(fs.FermiscopeError, match="Leave it out"):
        fs.read_counts(saved(content), PLAN, bit_order="qiskit")


@pytest.mark.parametrize("content", [Counter(COUNTS[1]), *map(json.dumps, (BRAKET[1], PYTKET[1]))])
def test_a_lone_result_takes_its_number_from_the_name_of_its_file(saved, content):
    data = fs.read_counts(saved(content, "setting-01.json"), PLAN, bit_order="left")
    assert rows_of(data) == EXPECTED[3:]
    with pytest.raises(fs.FermiscopeError, match="which setting"):
        fs.read_counts(saved(content, "job-1.json"), PLAN, bit_order="left")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{0: {'100': 1},\n1: Counter({101: 3})}", "line 2: The outcome 101 is a number"),
        ("{0: {'100': 1},\n1: {'100': 1, ...}}", "line 2"),
        ("{0: {'100': 1, '100': 2}}", "twice"),
        ("{0: {'100': len('abc')}}", "line 1"),
        (json.dumps({0: braket(measurementProbabilities={"001": 0.5, "000": 0.5})}), "whole"),
        (json.dumps({0: braket([[1, 0]])}), "one bit for each"),
        (json.dumps({0: pytket()}), "has no 'counts'"),
    ],
)
def test_what_is_unclear_is_refused(saved, content, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.read_counts(saved(content), PLAN, bit_order="left")


@pytest.mark.parametrize(
    "options",
    [{"fmt": "%d", "delimiter": "\t"}, {"fmt": "%d", "delimiter": ""}, {"delimiter": ","}],
)
def test_shadows_as_digits(tmp_path, rng, options):
    """The state has X = −1 on qubit 0, Y = +1 on qubit 1 and Z = −1 on qubit 2."""
    pairs, path = rng.integers(3, size=(600, 3)), tmp_path / "samples.txt"
    signs = np.where(pairs == [1, 2, 0], [1, 0, 1], rng.integers(2, size=pairs.shape))
    np.savetxt(path, 2 * pairs + signs, header="samples", **options)
    word = fs.PauliSum.from_terms({"X0 Y1": 1, "Z2": 2}, n_modes=3)
    for digits in ("ZXY", "z+, z-, x+, x-, y+, y-"):
        assert fs.estimate(fs.read_shadows(path, digits=digits)).expectation(word).value == -3
    assert fs.estimate(fs.read_shadows(path, digits="Z-Z+X+X-Y+Y-")).expectation(word).value == 1
    whole = path.read_text()
    for content, digits, message in [
        (whole, None, "--digits"),
        (whole, "ZZY", "six outcomes"),
        (whole + "016", "ZXY", "line 602"),
        (whole + "01", "ZXY", "line 602"),
        ("1,nan,2\n0,1,2\n3,4,5", "ZXY", "line 1"),
        ("1,,2\n0,,2", "ZXY", "line 1"),
        (whole * 2, "ZXY", "counted twice"),
        ("1\nX 1\n", "ZXY", "Leave digits out"),
    ]:
        path.write_text(content)
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.read_shadows(path, digits=digits)


PAIRS = [("XZ", {"01": 2}), ("ZZ", {"11": 1}), ("XZ", {"00": 1, "01": 1})]


@pytest.mark.parametrize("spell", [json.dumps, str])
@pytest.mark.parametrize(
    "content",
    [
        PAIRS,
        [dict([pair]) for pair in PAIRS],
        [{"job": 7, "Basis": bases, "counts": counts} for bases, counts in PAIRS],
        dict(zip(("bases", "counts"), map(list, zip(*PAIRS, strict=True)), strict=True)),
    ],
)
def test_lists_of_counts_whose_bases_repeat(saved, content, spell):
    data = fs.read_shadows(saved(spell(content)), bit_order="left")
    assert rows_of(data) == [(0, "01"), (0, "01"), (1, "11"), (2, "00"), (2, "01")]
    assert data.plan.circuit(0) == data.plan.circuit(2) != data.plan.circuit(1)


def test_a_list_that_holds_a_job_twice_is_refused(saved, rng):
    tables = rng.multinomial(1000, [0.25] * 4, size=4).tolist()
    counts = [dict(zip(["00", "01", "10", "11"], row, strict=True)) for row in tables]
    job = list(zip(["XX", "YZ", "ZZ", "XX"], counts, strict=True))
    assert fs.read_shadows(saved(job), bit_order="left").shots == 4000
    with pytest.raises(fs.FermiscopeError, match="counted twice"):
        fs.read_shadows(saved(job * 2), bit_order="left")
