import itertools
import json
import pickle

import numpy as np
import pytest
import scipy.io
from support import ignoring_solve_warnings, random_continuous, random_problem, static_cost

import decfast
from decfast import Problem, SolveError, blocks, solve_static, tradeoff
from decfast._cli import main
from decfast._tradeoff.forecast import Forecast, Layout
from decfast._tradeoff.groups import as_groups

PLATOON = decfast.examples.platoon(3)
# Each unstable state is moved by an input of its own, and each input sees only the stable state.
CROSSED = Problem(np.diag([1.2, 1.3, 0.5]), np.eye(3, 2), 1, 1, structure=[[0, 0, 1], [0, 0, 1]])


@pytest.fixture(scope="module")
def links():
    return tradeoff(PLATOON, by="link")


def cost_of_pattern(problem, pattern):
    try:
        return solve_static(problem.replace(structure=pattern)).cost
    except SolveError:
        return np.inf


def by_trying_all(problem, labels):
    patterns = [
        (count, np.isin(labels, chosen))
        for count in range(1, labels.max() + 2)
        for chosen in itertools.combinations(range(labels.max() + 1), count)
    ]
    costs = [(count, cost_of_pattern(problem, pattern)) for count, pattern in patterns]
    return [min(cost for used, cost in costs if used <= count) for count in range(1, labels.max() + 2)]


@pytest.mark.parametrize("limits", [{}, {"bounds": (-0.3, 0.5)}, {"decay": 0.15}, {"shared": [[1, 0, 2], [2, 1, 0]]}])
@pytest.mark.parametrize("make", [random_problem, random_continuous])
@pytest.mark.parametrize("seed", range(3))
def test_it_matches_trying_every_pattern(make, seed, limits):
    problem, labels = make(seed, n=4, m=2, q=3).replace(structure=None, **limits), np.arange(6).reshape(2, 3)
    with ignoring_solve_warnings():
        expected = by_trying_all(problem, labels)
        result = tradeoff(problem, counts=range(1, 7))
    assert np.isfinite(expected[-1])
    assert (result.costs <= np.multiply(expected, 1.001)).all()
    for count, cost in zip(result.counts, result.costs, strict=True):
        if np.isfinite(cost):
            solution = result.best(count)
            assert np.count_nonzero(solution.K) <= solution.problem.structure.sum() <= count
            assert solution.cost == cost == pytest.approx(static_cost(problem, solution.K), rel=1e-8)
            assert solution.decay_rate >= limits.get("decay", 0)
            assert (np.clip(solution.K, *limits.get("bounds", (-np.inf, np.inf))) == solution.K).all()


@pytest.mark.parametrize(
    ("by", "labels"),
    [("sensor", np.indices((3, 4))[1]), ("actuator", np.indices((3, 4))[0]), (None, np.arange(12).reshape(3, 4) % 5)],
)
def test_each_kind_counts_its_own_groups(by, labels):
    problem = random_problem(5, n=5, m=3, q=4).replace(structure=None)
    result = tradeoff(problem, by=by or 7 * labels - 3, counts=range(1, labels.max() + 2))
    assert np.isfinite(result.costs).all()
    np.testing.assert_allclose(result.costs, by_trying_all(problem, labels), rtol=1e-6)


def test_links_join_the_blocks_of_what_is_kept(links):
    assert links.counts.tolist() == list(range(7))
    assert links.best(0).cost == pytest.approx(solve_static(PLATOON).cost, rel=1e-10)
    assert links.costs[-1] == pytest.approx(links.best(0).lower_bound, rel=1e-10)
    singles = [np.arange(9).reshape(3, 3) == k for k in range(9)]
    best = min(cost_of_pattern(PLATOON, blocks([1] * 3, [2] * 3, link)) for link in singles)
    assert links.costs[1] == pytest.approx(best, rel=1e-9)
    assert (np.diff(links.costs) < 0).all()


def test_within_gives_the_sparsest_that_is_good_enough(links):
    for share in (0, 0.01, 0.05, 9):
        first = np.argmax(links.costs <= links.costs[-1] * (1 + share))
        assert links.within(share) is links.best(first)
    assert links.best(1000) is links.within(0)


def test_where_keep_cannot_stabilize_the_fewest_additions_are_reported():
    result = tradeoff(CROSSED)
    assert result.counts[0] == 2
    assert result.best(2).problem.structure.tolist() == [[True, False, True], [False, True, True]]
    assert "No gain was found with fewer than 2" in repr(result)
    with pytest.raises(SolveError, match="the fewest found is 2"):
        result.best(1)
    assert np.isinf(tradeoff(CROSSED, counts=[0, 1, 3]).costs).tolist() == [True, True, False]


def test_without_a_gain_for_any_pattern_it_says_so():
    with pytest.raises(SolveError, match="even with everything allowed"):
        tradeoff(CROSSED.replace(bounds=(-0.1, 0.1)))


def test_the_fewest_is_found_between_the_rungs_of_a_ladder():
    problem = Problem(np.diag(np.linspace(1.1, 1.5, 12)), np.eye(12), 1, 1)
    result = tradeoff(problem)
    assert result.counts[0] == 12
    assert result.costs == pytest.approx(solve_static(problem).cost)


def test_keep_allow_and_a_count_of_nothing():
    stable = Problem([[0.5, 0.3], [0.2, 0.6]], np.eye(2), 1, 1, structure=np.eye(2))
    thinned = tradeoff(stable, keep=False, allow=stable.structure, counts=[0, 1, 2, 9])
    assert thinned.costs[0] == pytest.approx(decfast.evaluate(stable, np.zeros((2, 2))))
    assert not thinned.best(0).K.any()
    assert thinned.costs[2] == thinned.costs[3] == pytest.approx(solve_static(stable).cost)
    with pytest.raises(SolveError, match="pass 0 in `counts`"):
        tradeoff(stable, counts=1).best(0)


def test_the_bits_are_the_same_for_any_number_of_workers():
    first, second = (tradeoff(decfast.examples.chain(4), workers=workers, counts=[2, 5, 9]) for workers in (1, 3))
    assert first == second


def test_units_change_nothing():
    problem, units = random_problem(1, n=5, m=2, q=5).replace(structure=None, V=None), np.logspace(-5, 5, 5)
    scaled = tradeoff(problem.replace(C=units[:, None] * problem.C))
    np.testing.assert_allclose(scaled.costs, tradeoff(problem).costs, rtol=1e-6)


@pytest.mark.parametrize("by", ["entry", "link", "sensor"])
def test_the_forecast_is_the_true_change_of_a_plant_without_memory(by):
    """With A = B = 0, X does not depend on the gain, so the cost is exactly quadratic."""
    rng = np.random.default_rng(0)
    spread, S = rng.standard_normal((4, 4)), 0.2 * rng.standard_normal((4, 2))
    problem = Problem(np.zeros((4, 4)), 0 * S, 1, [1, 2], S=S, X0=spread @ spread.T, structure=blocks([1, 1], [2, 2]))
    groups = as_groups(problem, by, None, None)

    def solved(chosen):
        return solve_static(groups.problem_with(chosen))

    chosen = np.arange(groups.count) % 2 == 0
    forecast = Forecast(Layout(groups), chosen, solved(chosen).K)
    for group in [*range(groups.count)] * 2:
        before, worth = solved(forecast.chosen).cost, forecast.worth[group]
        forecast.switch(group)
        assert abs(solved(forecast.chosen).cost - before) == pytest.approx(worth, rel=1e-5)
        np.testing.assert_allclose(forecast.gain(), solved(forecast.chosen).K, atol=1e-6)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (PLATOON, {"by": "links"}, "by is 'links'"),
        (PLATOON, {"by": np.ones((2, 2))}, "by has shape"),
        (PLATOON, {"by": np.full((3, 6), 0.5)}, "integers"),
        (PLATOON, {"by": "link", "keep": False}, "needs controllers"),
        (PLATOON, {"keep": np.eye(6, 3)}, "keep has shape.*transposed"),
        (PLATOON, {"allow": PLATOON.structure}, "nothing to choose"),
        (PLATOON, {"counts": []}, "counts is empty"),
        (PLATOON, {"counts": [-1]}, "counts must be"),
        (PLATOON.with_dynamics(1), {}, "constant gain"),
        (PLATOON.replace(decay=[0.1, 0.2]), {}, "one problem"),
    ],
)
def test_what_does_not_fit_is_refused(problem, options, words):
    with pytest.raises(ValueError, match=words):
        tradeoff(problem, **options)


@pytest.mark.parametrize("options", [{"by": "link"}, {"counts": 1}, {"by": "sensor", "keep": False, "counts": [1, 9]}])
def test_it_is_saved_and_pickled(tmp_path, options):
    result = tradeoff(PLATOON.replace(bounds=(-2, None)), **options)
    assert pickle.loads(pickle.dumps(result)) == result
    for suffix in (".mat", ".npz", ".json"):
        result.save(tmp_path / f"saved{suffix}")
        loaded = decfast.load(tmp_path / f"saved{suffix}")
        assert loaded == result
        assert repr(loaded) == repr(result)


def test_the_table_and_the_picture_use_the_names_of_signals():
    control = pytest.importorskip("control")
    plant = control.ss(CROSSED.A, CROSSED.B, np.eye(3), 0, True, inputs=["fuel", "air"], outputs=["T", "p", "flow"])
    result = tradeoff(Problem.from_system(plant, 1, 1, structure=CROSSED.structure))
    assert "adds T to fuel, p to air" in repr(result)
    curve, pattern, *_ = result.plot(pytest.importorskip("matplotlib.figure").Figure()).axes
    assert curve.lines[0].get_xdata()[0] == 2
    assert [label.get_text() for label in pattern.get_yticklabels()] == ["fuel", "air"]


def test_the_command_line(tmp_path, capsys, links):
    pytest.importorskip("matplotlib")
    scipy.io.savemat(tmp_path / "cars.mat", {"A": PLATOON.A, "B": PLATOON.B, "Ts": 0.1})
    command = ["tradeoff", str(tmp_path / "cars.mat"), "--Q", "1", "--R", "1", "--blocks", "1x2,1x2,1x2"]
    assert main([*command, "--by", "link", "-o", str(tmp_path / "out.npz"), "--plot", str(tmp_path / "out.png")]) == 0
    assert repr(links) in capsys.readouterr().out
    assert decfast.load(tmp_path / "out.npz") == links
    assert main([*command, "--thin", "--counts", "1,6", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["costs"] == [None, pytest.approx(links.costs[0])]
    assert main([*command, "--thin", "--counts", "1"]) == 1


def test_bounds_that_spoil_the_full_pattern_leave_the_sparser_ones():
    plant = Problem(0.5 * np.eye(2), np.eye(2), 1, 1, structure=np.eye(2), bounds=([[-1, 2], [2, -1]], 3))
    assert tradeoff(plant, counts=0).costs == pytest.approx(solve_static(plant).cost)
    fixed = Problem(0.5 * np.eye(2), np.ones((2, 2)), 1, 1, bounds=(-0.9, -0.9))
    assert tradeoff(fixed).costs[0] == pytest.approx(by_trying_all(fixed, np.arange(4).reshape(2, 2))[0])


def test_sensors_that_are_kept_may_be_listed():
    flags = [1, 0, 1, 0, 0, 1]
    assert tradeoff(PLATOON, by="sensor", keep=flags) == tradeoff(PLATOON, by="sensor", keep=[flags] * 3)
