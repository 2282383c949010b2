import json

import pytest

import fermiscope as fs


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "shadow").write_text(
            content if isinstance(content, str) else json.dumps(content)
        )
        data = fs.read_shadows(tmp_path / "shadow", **options)
        settings, bits = data.to_bits()
        return [
            "".join(f"{'XYZ'[basis]}{bit}" for basis, bit in zip(*shot, strict=True))
            for shot in zip(data.plan.settings.bases[settings], bits, strict=True)
        ]

    return read


LEFT = {"bit_order": "left"}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("2\nX 1 Z -1 \nX 1 Z -1\nX -1 Z -1\nY -1 X 1\n", {}),
        ("A title\nx;+1;z;-1\n\nX\t1\tZ\t-1\nX,-1,Z,-1\nY -1 X 1", {}),
        ({"XZ": {"01": 2, "11": 1, "00": 0}, "yx": {"10": 1}}, LEFT),
        ({"ZX": {"10": 2, "11": 1}, "XY": {"01": 1}}, {"bit_order": "qiskit"}),
        (
            {"XZ": {"010": 0.5, "110": 0.25, "001": 0.25}, "YX": {"100": 0.25, "101": 0.75}},
            LEFT | {"shots_per_setting": 4, "postselect": "0"},
        ),
        ({"XZ": {"010": 1, "011": 1, "111": 1}, "YX": {"100": 1}}, LEFT | {"postselect": "*"}),
    ],
)
def test_every_way_to_write_a_shadow(read, content, options):
    assert read(content, **options) == ["X0Z1", "X0Z1", "X1Z1", "Y1X0"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("2\nX 1 Z -1\nX 1 Z", {}, "line 3: .*cut short"),
        ("2\nX 1 Z 0", {}, "line 2: .*1 or -1"),
        ("1000000\nX 1", {}, "line 1: .*1,024"),
        ("2\n", {}, "no shots"),
        ({"XZ": {"01": 2}}, {}, "--bit-order"),
        ({"XZ": {"01": 0.5, "11": 0.5}}, LEFT, "--shots-per-setting"),
        ({"XZ": {"01": 0.25, "11": 0.75}}, LEFT | {"shots_per_setting": 10}, "whole counts"),
        ({"XZ": {"011": 2}}, LEFT, "--postselect"),
        ({"XZ": {"01": -2}}, LEFT, "negative"),
        ({"0": {"01": 2}}, LEFT, "counts of a plan"),
    ],
)
def test_a_bad_shadow_is_explained(read, content, options, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        read(content, **options)


def estimated(data, labels):
    terms = [fs.PauliSum.from_terms({label: 1}, n_modes=data.plan.n_modes) for label in labels]
    return fs.estimate(data).expectations(terms).value


def test_sorted_shots_of_one_qubit(tmp_path):
    lines = ["X 1", "X -1"] * 50 + ["Y 1", "Y -1"] * 50 + ["Z 1"] * 100
    (tmp_path / "shadow").write_text("\n".join(lines))
    assert estimated(fs.read_shadows(tmp_path / "shadow"), "XYZ") == pytest.approx([0, 0, 1])


def test_public_single_shots(public_data):
    folder = public_data / "shadows/huang"
    data = fs.read_shadows(folder / "measurement.txt")
    facts = json.loads((folder / "expected.json").read_text())
    lines = (folder / "observables.txt").read_text().splitlines()[1:]
    means = estimated(data, ["".join(line.split()[1:]) for line in lines])
    assert (data.shots, data.plan.random) == (facts["shots"], True)
    assert means == pytest.approx(facts["computed_mean_over_matching_shots"])


def test_public_hardware_frequencies(public_data):
    folder = public_data / "shadows/ionq_harmony"
    recorded = json.loads((folder / "expected.json").read_text())
    for name in [name for name in recorded if name.endswith(".json")]:
        for kind, facts in recorded[name].items():
            kept = {"raw": "*", "postselected": "0"}[kind] if len(recorded[name]) > 1 else None
            data = fs.read_shadows(folder / name, **LEFT, shots_per_setting=10**4, postselect=kept)
            assert estimated(data, facts["paulis"]) == pytest.approx(list(facts["paulis"].values()))
