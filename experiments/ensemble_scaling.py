"""Time an ensemble of `season` on one core and on two, and measure its memory as it grows.

    python -m experiments.ensemble_scaling [--runs 10000] [--repeats 3]

Each row is a fresh process, held to its cores by CPU affinity. It needs Linux and two idle cores.
"""

import argparse
import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor


def measure(cores: list[int], runs: int, repeats: int) -> tuple[float, float]:
    """The best time in seconds, after compiling, and the process's peak memory in MB."""
    os.sched_setaffinity(0, cores)  # before any library counts the cores and starts its threads
    import diffsplit
    from diffsplit import control
    from experiments.cases import season
    from experiments.robust_plan import UNCERTAINTY

    diffsplit.configure()
    problem = season()
    schedule = control.evaluate(problem, 1.04 * problem.demand)
    control.ensemble(schedule, UNCERTAINTY, samples=16, progress=False)
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        control.ensemble(schedule, UNCERTAINTY, samples=runs, progress=False)
        times.append(time.perf_counter() - started)
    return min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        parser.error("this needs two cores")
    print("| Runs | Cores | Seconds | Runs a second, over one core's | Peak memory (MB) |")
    print("|---" * 5 + "|")
    one_core = None
    for count, runs, repeats in (
        (1, args.runs, args.repeats),
        (2, args.runs, args.repeats),
        (2, args.runs // 10, args.repeats),
        (2, args.runs * 10, 1),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, memory = process.submit(measure, cores[:count], runs, repeats).result()
        one_core = one_core or runs / seconds
        speed = runs / seconds / one_core
        print(f"| {runs:,} | {count} | {seconds:.2f} | {speed:.2f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
