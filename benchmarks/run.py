"""Runs each work on the library and on its peers, checks the answers, and prints the tables.

Usage: run.py PEERS_PYTHON [WORK ...]
"""

import importlib
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

WORKS = ("pairs", "network", "kitting", "qbd", "scaling")
HERE = Path(__file__).parent
COLUMNS = "contestant|median s|runs|times ours|peak MiB|start-up s|large: time|large: MiB|answer"


def measure(python, work, contestant, size, threads=1, **variables):
    limits = dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], str(threads)
    )
    environment = os.environ | limits | {"SYNCQ_PROGRESS": "0"} | variables
    command = [python, HERE / "worker.py", work, contestant, str(size), str(threads)]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(output.stdout.splitlines()[-1])


def require_agreement(work, module, name, found, ours):
    # A contestant that computes nothing, such as the bare random draws, answers None.
    if found["answer"] is not None and not math.isclose(
        found["answer"], ours["answer"], rel_tol=module.TOLERANCE
    ):
        sys.exit(f"{work}: {name} answers {found['answer']}, and we answer {ours['answer']}")


def report(work, peers_python):
    module = importlib.import_module(work)
    with tempfile.TemporaryDirectory() as empty_cache:
        cold = measure(sys.executable, work, "ours", 0, NUMBA_CACHE_DIR=empty_cache)["start_up"]
    measure(sys.executable, work, "ours", 0)  # fills the cache, so compiling is not in the memory
    entries = [
        ("ours", sys.executable, "ours", 1),
        ("ours, two threads", sys.executable, "ours", 2),
    ]
    entries += [(name, peers_python, name, 1) for name in module.PEERS]
    print(f"\n## {module.__doc__.splitlines()[0]}\n\nOur start-up with compiling: {cold:.1f} s.")
    for size in module.SIZES:
        larger = module.LARGER.get(size)
        print(f"\nSize {size:,}" + (f"; large is {larger:,}." if larger else "."))
        print(f"\n| {COLUMNS.replace('|', ' | ')} |\n" + "| --- " * (COLUMNS.count("|") + 1) + "|")
        ours = ours_large = None
        for label, python, name, threads in entries:
            found = measure(python, work, name, size, threads)
            ours = ours or found
            require_agreement(work, module, name, found, ours)
            growth = ["", ""]
            if larger and threads == 1:
                large = measure(python, work, name, larger)
                ours_large = ours_large or large
                require_agreement(work, module, name, large, ours_large)
                growth = [
                    f"{large['seconds'] / found['seconds']:.1f}×",
                    f"{large['mebibytes']:,.0f}",
                ]
            cells = [label, f"{found['seconds']:.3g}", str(found["runs"])]
            cells.append(f"{found['seconds'] / ours['seconds']:,.2f}×" if name != "ours" else "")
            cells += [f"{found['mebibytes']:,.0f}", f"{found['start_up']:.1f}", *growth]
            cells.append("" if found["answer"] is None else f"{found['answer']:.11g}")
            print(f"| {' | '.join(cells)} |", flush=True)


def report_scaling():
    import scaling

    print(f"\n## {scaling.__doc__.splitlines()[0]}\n\n| servers | busy | mostly idle |")
    print("| --- | --- | --- |")
    for size in scaling.SIZES:
        runs = (measure(sys.executable, "scaling", name, size) for name in ("busy", "idle"))
        print(f"| {size:,} |", *(f"{1e9 * run['seconds'] / scaling.EVENTS:.0f} |" for run in runs))


if __name__ == "__main__":
    for chosen in sys.argv[2:] or WORKS:
        if chosen not in WORKS:
            sys.exit(f"there is no work {chosen!r}; choose from {', '.join(WORKS)}")
        report_scaling() if chosen == "scaling" else report(chosen, sys.argv[1])
