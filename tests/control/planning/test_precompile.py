import jax
import pytest

from diffsplit.control.planning import precompile
from diffsplit.control.planning.precompile import second_core
from diffsplit.control.planning.verification import reporting


def test_jobs_run_in_turn_in_float64_and_fail_only_for_whoever_asks():
    done = []
    with jax.enable_x64(False), second_core() as core:
        failed = core.submit(lambda: done.append("first") or 1 / 0)
        precise = core.submit(lambda: done.append("second") or jax.config.jax_enable_x64)
        assert precise() and done == ["first", "second"]
        with pytest.raises(ZeroDivisionError):
            failed()


def test_jobs_that_have_not_begun_are_dropped_when_the_main_work_fails():
    done = []
    with pytest.raises(KeyError), second_core() as core:
        core.submit(done.append, "compiled")
        raise KeyError
    assert done == []


def test_baselines_run_ahead_are_run_again_only_on_another_grid(weekly, monkeypatch):
    ran = []

    def run(problem):
        ran.append(problem.grid)
        return problem.grid

    monkeypatch.setattr(precompile, "tuned_rules", lambda _: run)
    scored = precompile.baselines_ahead(problem := weekly(300))
    likely = reporting(problem)[1]
    refined = likely.replace(grid=likely.grid.refined(2))
    assert [scored(likely), scored(refined)] == ran == [likely.grid, refined.grid]
