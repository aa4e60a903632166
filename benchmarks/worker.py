"""Times one contestant in a process of its own, and prints the measurements as JSON.

A contestant is a function ``(size, threads)`` that returns the call to time. The call returns the
answer. Contestants import what they need themselves, since no one environment has it all.
"""

import importlib
import json
import resource
import statistics
import sys
import time

PATIENCE = 3  # seconds; runs go on for this long, and to at least three at the main sizes


def timed(call):
    started = time.perf_counter()
    answer = call()
    return time.perf_counter() - started, answer


def main(work, contestant, size, threads):
    module = importlib.import_module(work)
    prepare = getattr(module, contestant)
    start_up, _ = timed(lambda: prepare(module.TINY, threads)())
    report = {"start_up": start_up}
    if size:
        call, runs = prepare(size, threads), []
        least = 3 if size in module.SIZES else 1
        while len(runs) < least or sum(seconds for seconds, _ in runs) < PATIENCE:
            runs.append(timed(call))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        report |= {
            "seconds": statistics.median(seconds for seconds, _ in runs),
            "runs": len(runs),
            "answer": runs[0][1],
            "mebibytes": peak / (2**20 if sys.platform == "darwin" else 2**10),
        }
    print("\n" + json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
