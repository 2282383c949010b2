"""Redraws the pictures that the manual's own code saves, by running that code."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path
from shutil import copy

ROOT = Path(__file__).parents[1]

with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    for page in ROOT.glob("docs/*/*.md"):
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
        if "savefig" in (code := "\n".join(blocks)):
            exec(code, {})
    runpy.run_path(str(ROOT / "examples" / "bond_curve.py"))
    for picture in Path().glob("*.png"):
        copy(picture, ROOT / "docs" / "figures")
