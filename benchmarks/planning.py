"""The time that it takes to find the shots for a target error on a large lattice."""

import time

import fermiscope as fs

from harness import QUICK, report


def main():
    side = 2 if QUICK else 6
    fs.make_plan(fs.hubbard(2), error=0.5, seed=1)  # Loads the kernels.
    start = time.process_time()
    plan = fs.make_plan(fs.hubbard((side, side)), method="matchgate", error=0.1, seed=1)
    report(
        f"Planning matchgate shadows for an error, {side} × {side} Hubbard model",
        time.process_time() - start,
        "CPU s",
        note=f"{plan.shots:,} shots in {plan.n_settings:,} settings",
    )


if __name__ == "__main__":
    main()
