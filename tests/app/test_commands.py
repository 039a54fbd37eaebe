"""The commands from end to end."""

import math

import numpy as np
import pytest

from diffsplit.control.app import load_problem

DEMAND = np.array([0.8] * 6 + [1.1] * 6)


def test_simulate_keeps_the_exact_steady_state(run, scenario):
    path = scenario(
        factory={"initial_wip": 3.1},
        yield_loss={"rate": 0},
        demand=None,
        release={"quantities": [2.139 / 2] * 12},
    )
    done = run("simulate", path, "--json")
    result = done.json
    assert (done.code, result["status"], result["warnings"]) == (0, "ok", [])
    assert result["output"] == pytest.approx([2.139 / 2] * 12)
    assert result["wip"] == pytest.approx([3.1] * 12)
    assert result["loss"] == [0] * 12
    assert "inventory" not in result
    assert "Cycle time is 1.45 days" in " ".join(run("simulate", path).out.split())


def test_a_plan_adds_up_and_beats_the_rules(run, scenario):
    path = scenario(release={"max": 1.25}, demand={"initial_inventory": -1})
    done = run("plan", path, "--json")
    plan = done.json
    releases, output, loss, wip = (np.array(plan[k]) for k in ("releases", "output", "loss", "wip"))
    inventory = np.cumsum(output - DEMAND) - 1
    assert (done.code, plan["status"], plan["verification"]["passed"]) == (0, "ok", True)
    assert releases == pytest.approx(output + loss + np.diff(wip, prepend=2.8))
    assert plan["inventory"] == pytest.approx(inventory)
    exact = (inventory**2).sum() + 0.1 * (np.diff(releases) ** 2).sum()
    assert plan["objective"] == pytest.approx(exact)
    assert releases.max() <= 1.25
    assert set(plan["baselines"]) >= {"mrp", "constant", "conwip"}
    assert all(rule["objective"] > exact for rule in plan["baselines"].values())


def test_the_summary_gives_the_answer(run, scenario):
    path = scenario(release={"max": 1.0, "frozen": [0.75]})
    said = " ".join(run("plan", path).out.split())
    assert "Release 0.75 in period 1" in said
    assert "The greatest release (max = 1) binds in periods" in said
    assert "The worst backlog is" in said and "at the end of period 12" in said
    assert "with MRP" in said and "Passed" in said


def test_a_jam_exits_3_with_its_result(run, scenario, tmp_path):
    path = scenario(release={"quantities": [4] * 12})
    done = run("simulate", path, "--json", "--out", tmp_path / "out")
    assert (done.code, done.json["status"]) == (3, "jammed")
    assert done.json["cycle_time"][-1] is None
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Do not rely on this result: the line jams" in page


def test_limits_that_force_the_wip_up_exit_3(run, scenario):
    done = run("plan", scenario(release={"min": 1.2, "max_wip": 3.0}))
    assert done.code == 3
    assert "Status: infeasible" in done.out and "max_wip and min" in done.out


def test_a_baseline_that_passes_the_wip_limit_is_marked(run, scenario):
    path = scenario(release={"max_wip": 3.0})
    plan = run("plan", path, "--json").json
    assert max(plan["peak_wip"]) <= 3.0 < plan["baselines"]["mrp"]["peak_wip"]
    assert plan["baselines"]["mrp"]["passes_wip_limit"]
    assert "which passes the WIP limit" in " ".join(run("plan", path).out.split())


def test_inspect(run, tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text("Due;Qty;Price\n14.01.2027;1,5;9\n20.01.2027;2;9\n03.02.2027;4;9\n")
    done = run("inspect", path, "--column", "qty", "--bucket", "month", "--json")
    found = [done.json[key] for key in ("periods", "first", "last", "total")]
    assert found == [2, "2027-01-01", "2027-02-01", 7.5]
    done = run("inspect", path, "--column", "2", "--bucket", "month", "--out", tmp_path)
    assert "2 periods" in done.out and 'column "Qty"' in done.out
    assert (tmp_path / "series.csv").read_text().split()[1:] == ["2027-01-01,3.5", "2027-02-01,4"]
    assert run("inspect", path, "--bucket", "fortnight").code == 2


def test_init_writes_a_sound_example_and_replaces_nothing(run, tmp_path, recwarn):
    folder = tmp_path / "new" / "plan"
    assert run("init", folder, "--json").json["scenario"] == str(folder / "scenario.toml")
    assert load_problem(folder / "scenario.toml").periods == 26
    assert not recwarn.list
    assert "synthetic" in (folder / "scenario.toml").read_text()
    (folder / "demand.csv").unlink()
    (folder / "scenario.toml").write_text("mine")
    assert run("init", folder).code == 2
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [
        ("scenario.toml", "mine")
    ]


def test_the_real_order_series(run, shared):
    done = run("plan", shared / "cases" / "orders.toml", "--json")
    plan = done.json
    assert (done.code, plan["dates"][0], plan["dates"][-1]) == (0, "2023-06-01", "2026-05-01")
    assert math.fsum(plan["period_lengths"]) == 366 + 365 + 365
    assert plan["objective"] < plan["baselines"]["mrp"]["objective"]
