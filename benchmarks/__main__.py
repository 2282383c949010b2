"""`python benchmarks [NAME...] [--quick]` prints every figure beside its target and its peer."""

import re
import subprocess
import sys
import time
from pathlib import Path

SCRIPTS = {
    path.stem: path
    for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
    if path.stem != "harness"
}
flags = [word for word in sys.argv[1:] if word.startswith("--")]
names = [word for word in sys.argv[1:] if word not in flags] or list(SCRIPTS)
if unknown := set(names) - set(SCRIPTS):
    sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(SCRIPTS)}")
failed, met, missed = [], 0, []
for name in names:
    print(f"\n== {name} ==", flush=True)
    start, command = time.perf_counter(), [sys.executable, SCRIPTS[name], *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as script:
        for line in script.stdout:
            print(line, end="", flush=True)
            met, missed = (
                met + bool(re.search(r"\d met\b", line)),
                missed + [line] * (" MISSED" in line),
            )
    failed += [name] * bool(script.returncode)
    print(f"({time.perf_counter() - start:.0f} s)")
print(f"\n{met} of {met + len(missed)} targets were met.\n{''.join(missed)}", end="")
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
