"""Closed periods are found, and periods that are still by chance are not."""

import numpy as np
import pytest

from diffsplit.control.calibration.log import checked_log, find_uptime

DAYS = np.arange(210)
WEEKDAYS = DAYS % 7 < 5


def found(is_open, lots_a_day, seed=0, counted=True):
    releases, completions = np.random.default_rng(seed).poisson(lots_a_day, (2, 210)) * is_open
    wip = 500 + np.cumsum(releases - completions) if counted else None
    return find_uptime(checked_log(releases, completions, 1.0, wip, None, None))


@pytest.mark.parametrize("counted", [True, False])
def test_weekends_a_holiday_and_a_shutdown_are_found(counted):
    is_open = WEEKDAYS & (DAYS != 30) & ((DAYS < 98) | (DAYS > 111))
    assert found(is_open, 40, counted=counted).tolist() == is_open.tolist()


def test_a_line_with_few_lots_is_closed_at_weekends_only():
    assert found(WEEKDAYS, 0.7).tolist() == WEEKDAYS.tolist()


@pytest.mark.parametrize("lots_a_day", [0.3, 1, 2, 40])
def test_chance_is_seldom_taken_for_a_closure(lots_a_day):
    assert sum(found(1, lots_a_day, seed) is not None for seed in range(100)) <= 10


def test_an_empty_line_is_not_closed():
    releases = 10.0 * ((DAYS < 50) | (DAYS > 80))
    completions = np.append(0, releases[:-1])
    for wip in (releases, None):
        assert find_uptime(checked_log(releases, completions, 1.0, wip, None, None)) is None
