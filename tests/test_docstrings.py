"""Each example in a public docstring runs alone, in an empty folder, and prints what it shows."""

import doctest
import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[1] / "tools"))
from docstrings import documented, omissions, report

from interface import description

EXAMPLES = {name: text for name, value in documented() if ">>>" in (text := description(value))}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_of_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, None)
    flags, lines = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example, out=lines.append)
    assert not outcome.failed, "".join(lines)


def test_no_public_docstring_omits_anything():
    assert report() == []


def test_an_omitted_argument_or_result_is_found():
    def scale(values, low, high, *, factor) -> float:
        """Scales the values by factor.

        Args:
            values: numbers, each multiplied by this
                factor: which is no entry of its own.
            low, high: limits.
        """

    assert omissions(scale) == ["factor", "Returns"]
