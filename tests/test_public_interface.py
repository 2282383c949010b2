import runpy
from pathlib import Path

TOOL = Path(__file__).parents[1] / "tools" / "interface.py"


def test_the_public_interface_is_the_pinned_one():
    """A line may be added, or gain a keyword. Any other change breaks users' programs."""
    tool = runpy.run_path(str(TOOL))
    assert tool["listing"]() == tool["PINNED"].read_text("utf-8").splitlines()
