"""How often calibration finds the true law, and how often its 95% intervals hold the truth.

    python -m experiments.calibration_coverage [--seeds N]

The logs are synthetic: the grid-free solution of a known factory, with noise added.
"""

import argparse

import numpy as np

import diffsplit
from diffsplit import control, reference

TRUTH = {"factory.speed.v0": 0.4, "factory.speed.capacity": 100.0, "yield_loss.line_yield": 0.9}
RELEASES = np.repeat([55.0, 30, 70, 45, 20, 65, 75, 40], 12)
PERSISTENCE = 0.85  # of a disturbance, from one period to the next


def miscounted(run, generator):
    """Independent errors of 5% in completions, 2% in WIP and 10% in scrap."""
    sizes = ((run.output, 0.05), (run.wip, 0.02), (run.loss, 0.1))
    return [exact * (1 + size * generator.standard_normal(len(exact))) for exact, size in sizes]


def disturbed(run, generator):
    """Exact books, with lots held back or let out early: 5% of the WIP, and slow to fade."""
    held = np.zeros(len(run.wip) + 1)
    shock = 0.05 * run.wip.mean() * np.sqrt(1 - PERSISTENCE**2)
    scrap = miscounted(run, generator)[2]
    for k, lost in enumerate(scrap - run.loss):
        held[k + 1] = min(
            PERSISTENCE * held[k] + shock * generator.standard_normal(),
            held[k] + run.output[k] - lost,
        )
    return run.output - np.diff(held) - (scrap - run.loss), run.wip + held[1:], scrap


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=20)
    seeds = parser.parse_args().seeds
    diffsplit.configure()
    v0, capacity, line_yield = TRUTH.values()
    factory = diffsplit.Factory(
        diffsplit.QueueSpeed(v0, capacity), diffsplit.YieldLoss(line_yield=line_yield), 250.0
    )
    run = reference.simulate(factory, RELEASES, 1.0)
    for noise in (disturbed, miscounted):
        right, covered, misses = 0, dict.fromkeys(TRUTH, 0), {key: [] for key in TRUTH}
        for seed in range(seeds):
            completions, wip, scrap = noise(run, np.random.default_rng(seed))
            fit = control.calibrate(RELEASES, completions, wip=wip, scrap=scrap)
            found = fit.estimates.keys() - {"cycle_time", "initial_wip"}
            right += fit.law == "queue law of total WIP" and found == TRUTH.keys()
            # A parameter that the chosen model lacks counts as not covered.
            for key in found & TRUTH.keys():
                estimate = fit.estimates[key]
                covered[key] += estimate.low <= TRUTH[key] <= estimate.high
                misses[key].append(abs(estimate.value / TRUTH[key] - 1))
        print(f"{noise.__name__}: the true model in {right} of {seeds}")
        for key, count in covered.items():
            print(f"  {key}: covered in {count}, median error {np.median(misses[key]):.1%}")


if __name__ == "__main__":
    main()
