"""`python benchmarks [NAME...] [--quick]` prints every figure beside its target and its peer."""

import subprocess
import sys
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
failed = []
for name in names:
    print(f"\n== {name} ==", flush=True)
    if subprocess.run([sys.executable, SCRIPTS[name], *flags]).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
