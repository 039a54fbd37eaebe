"""Calibrate on a wafer fab's log, and see how a fit carries over to periods it never saw.

    python -m experiments.fab_calibration LOG.csv

The log has a heading row, then day, released, completed and closing WIP.
"""

import argparse
import time

import numpy as np

import diffsplit
from diffsplit import control

WARM_UP = 56  # days left out of the free-running error


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def free_run(factory, releases):
    return np.asarray(diffsplit.simulate(factory, releases, 1.0).wip)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("log")
    releases, completions, wip = np.loadtxt(parser.parse_args().log, delimiter=",", skiprows=1).T[
        1:
    ]
    diffsplit.configure()

    began = time.process_time()
    fit = control.calibrate(releases, completions, wip=wip)
    print(f"{fit.law}, in {time.process_time() - began:.0f} s of processor time")
    for key, estimate in fit.estimates.items():
        print(f"  {key} = {estimate.value:.4g} ({estimate.low:.3g} to {estimate.high:.3g})")

    print("\nWIP error, lots (RMS)      model   fixed lead time")
    runs = free_run(fit.factory_at_start, releases), fit.fixed_lead_time_run.wip
    rows = {f"whole fit, after day {WARM_UP}": [rms((run - wip)[WARM_UP:]) for run in runs]}
    errors = fit.errors["wip"], fit.fixed_lead_time_errors["wip"]
    rows["each quarter held out"] = [error.held_out for error in errors]
    rows["last quarter held out"] = [error.last_part for error in errors]
    for name, (own, fixed) in rows.items():
        print(f"{name:25}{own:7.0f}{fixed:10.0f}")
    by_part = [f"{rms((fit.held_out_run.wip - wip)[part]):.0f}" for part in fit.parts]
    print("held out, by quarter:", ", ".join(by_part))

    # Above, the held-out parts also chose the law. Here nothing at all sees the later days.
    print("\nThe whole calibration on the first days, then a free run from its closing state")
    for cut in (len(wip) * 2 // 3, len(wip) * 3 // 4):
        early = control.calibrate(releases[:cut], completions[:cut], wip=wip[:cut])
        error = rms(free_run(early.factory, releases[cut:]) - wip[cut:])
        print(f"  {cut} days, {early.law}: {error:.0f} lots over the other {len(wip) - cut}")

    blind = control.calibrate(releases, completions)
    print(f"\nWithout the WIP column: a mean WIP of {blind.typical_wip:.0f}, not {wip.mean():.0f}")


if __name__ == "__main__":
    main()
