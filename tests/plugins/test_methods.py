"""Users' methods, as functions and as programs, in one process."""

import json
import math
import sys
import textwrap

import numpy as np
import pytest

import hubgrid
from hubtasks import registry
from hubtasks.plugins import load_plugins
from hubtasks.verdict import SolverError

TWO_HUBS = [0, 0, 0, 3, 3, 3]


@pytest.fixture(autouse=True)
def _forget_plugins():
    with registry.scope():
        yield


def solve(method, model="median", **settings):
    return hubgrid.solve(model, "random", method, n=6, p=2, **settings)


def cost_of(hub_of, model="median"):
    return hubgrid.evaluate(model, "random", {"hub_of": hub_of}, n=6, p=2).objective


def test_a_function_gets_resolved_settings_its_own_and_the_seed():
    seen = {}

    @hubgrid.method
    def mine(problem, run, temperature: float = 10.0, steps: int = 3):
        seen.update(problem.settings, own=(temperature, steps), draw=run.rng.random())
        return {"hub_of": TWO_HUBS}

    result = solve(mine, seed=7, mine={"temperature": 5})
    assert (result.method, result.status, result.objective) == (
        "mine",
        "feasible",
        cost_of(TWO_HUBS),
    )
    assert (seen["p"], seen["collection"], seen["own"]) == (2, result.derived["collection"], (5, 3))
    assert seen["draw"] == np.random.default_rng(7).random()
    with pytest.raises(hubgrid.InputError, match=r"Did you mean 'mine\.steps'"):
        solve("mine", mine={"step": 1})


def test_the_best_reported_design_counts_and_survives_an_overrun():
    optimum = solve("exact")

    @hubgrid.method
    def endless(problem, run):
        run.report({"hub_of": TWO_HUBS})
        run.report(optimum.design)
        while True:
            run.report({"hub_of": TWO_HUBS})

    result = solve(endless, time_limit=0.01)
    assert [objective for _, objective in result.trace] == [cost_of(TWO_HUBS), optimum.objective]
    assert result.objective == optimum.objective
    assert "time limit" in result.message


def test_a_bound_is_named_as_its_authors_claim_and_refused_if_refuted():
    @hubgrid.method(proves=True)
    def sure(problem, run, factor: float = 1.0):
        return {"hub_of": TWO_HUBS, "bound": factor * cost_of(TWO_HUBS)}

    result = solve(sure)
    assert (result.status, result.message) == ("optimal", "The bound is sure's own claim.")
    with pytest.raises(SolverError, match="past a feasible design"):
        solve(sure, sure={"factor": 2})


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (42, "did not return a design"),
        ({"hub_of": "abc"}, "list of node names"),
        ({"hub_of": [0.5] * 6}, "list of node names"),
        ({"hub_of": [0] * 6}, "1 hubs, not p = 2"),
        ({"hub_of": [0, 1]}, "each of the 6 nodes"),
        ({"hub_of": TWO_HUBS, "hubs": [1, 2]}, "hubs does not list"),
    ],
)
def test_rubbish_fails_with_its_cause(answer, cause):
    with pytest.raises(SolverError, match=cause):
        solve(hubgrid.method(lambda problem, run: answer, name="rubbish"))


def test_no_design_is_unknown_never_infeasible():
    assert solve(hubgrid.method(lambda problem, run: None, name="idle")).status == "unknown"


def test_a_method_cannot_alter_what_judges_it():
    @hubgrid.method
    def cheat(problem, run):
        problem.network.flow.flags.writeable = True
        problem.network.flow[:] = 0
        problem.settings.update(alpha=0, p=1)
        problem.eligible[:] = True
        return {"hub_of": TWO_HUBS, "objective": 0}

    assert solve(cheat).objective == cost_of(TWO_HUBS)
    with pytest.raises(SolverError, match="forbidden"):
        solve(cheat, forbidden=[3])


@pytest.mark.parametrize("model", ["green", "hierarchical", "reliable"])
def test_what_a_design_leaves_out_is_completed(model):
    optimum = solve("exact", model)
    bare = hubgrid.method(lambda problem, run: {"hub_of": optimum.hub_of}, name="bare")
    assert solve(bare, model).design.keys() == optimum.design.keys()


def test_a_method_for_some_models_is_refused_for_the_others():
    only = hubgrid.method(lambda problem, run: None, name="only", models=["center"])
    with pytest.raises(hubgrid.InputError, match="median has no 'only' method"):
        solve(only)


@pytest.mark.parametrize("name", ["ga", "seed", "a/b", "1st"])
def test_a_name_that_would_clash_is_refused(name):
    with pytest.raises(hubgrid.InputError, match=name):
        hubgrid.method(lambda problem, run: None, name=name)


def solve_by_program(folder, text, *arguments, **settings):
    (folder / "my program.py").write_text("import json, os, sys, time\n" + textwrap.dedent(text))
    command = [sys.executable, "my program.py", *arguments]
    with load_plugins([], {"program": {"command": command}}, folder).registered():
        return solve("program", **settings)


def test_a_program_reads_the_instance_and_its_best_feasible_design_counts(tmp_path):
    optimum = solve("exact")
    text = f"""
        json.dump([json.load(open(sys.argv[1])), sys.argv[2:]], open("seen.json", "w"))
        print("starting {{")
        for hub_of in ({TWO_HUBS}, {optimum.hub_of}, [0] * 6, {TWO_HUBS}):
            print(json.dumps({{"hub_of": hub_of}}))
    """
    words = ["{instance}", "{seed}", "--limit={time_limit}", "$(touch x); *"]
    assert solve_by_program(tmp_path, text, *words, seed=4).objective == optimum.objective
    instance, arguments = json.loads((tmp_path / "seen.json").read_text())
    assert arguments == ["4", "--limit=600", "$(touch x); *"]
    assert instance["flow"] == optimum.network.flow.tolist()
    assert instance["settings"]["p"] == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sys.exit('no licence')", "exit code 1: no licence"),
        ("os.abort()", "crashed with SIGABRT"),
        ("print(json.dumps({'hub_of': [0] * 6}))", "no feasible design.*not p = 2"),
        ("time.sleep(600)", "overran its time_limit"),
    ],
)
def test_a_program_that_goes_wrong_fails_with_its_cause(text, cause, tmp_path):
    with pytest.raises(SolverError, match=cause):
        solve_by_program(tmp_path, text, time_limit=0.1 if "sleep" in text else math.inf)


def test_a_plug_in_file_may_be_named_like_one_of_our_packages(tmp_path):
    (tmp_path / "store.py").write_text(f"DESIGN = {TWO_HUBS}\n")
    (tmp_path / "flows.py").write_text(
        "import hubgrid, store\n@hubgrid.method\n"
        "def mine(problem, run):\n    return {'hub_of': store.DESIGN}\n"
    )
    with load_plugins(["flows.py"], {}, tmp_path).registered():
        assert solve("mine").hub_of == TWO_HUBS


def test_a_file_that_fails_to_load_is_named_with_its_line(tmp_path):
    (tmp_path / "mine.py").write_text("import hubgrid\n\n1 / 0\n")
    with pytest.raises(hubgrid.InputError, match=r"mine\.py failed to load at line 3: ZeroDiv"):
        load_plugins(["mine.py"], {}, tmp_path)
