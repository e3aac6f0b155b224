"""Batches of PID loops, and of any gain behind dead times: each member gets what it would get alone."""

import pickle

import numpy as np
import pytest

import decfast
from decfast import Problem, SolveWarning, Status, solve_robust, solve_static
from decfast._solvers import static

control = pytest.importorskip("control")
s = control.tf("s")
PAIRS = {"delays": [[1, 3], [7, 3]], "structure": np.eye(2)}


def column(gain=1):
    return control.tf([[[12.8 * gain], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]])


def loops(plant, peak=1.6, R=0, lag=None, **fields):
    return Problem.from_system(plant, 1, R, sensitivity=peak, **fields).with_pid(lag)


def assert_own(make, values, solve=solve_static):
    """`make` takes a list of values, or one of them."""
    batch, alone = solve(make(values), workers=2), [solve(make(value)) for value in values]
    assert solve(make(values), workers=1) == batch
    for k, own in enumerate(alone):
        assert batch[k] == own
        assert batch.margins.sensitivity[k].tolist() == own.margins.sensitivity.tolist()
        assert (batch.decay_rate[k], batch.lower_bound[k]) == (own.decay_rate, own.lower_bound)
    return batch, {own.problem._dynamics.delays for own in alone}


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.delattr(static, "_search")


@pytest.mark.usefixtures("no_search")
def test_limits_that_need_different_orders():
    batch, orders = assert_own(lambda peak: loops(column(), peak, lag=0.3, **PAIRS), [1.2, 1.9, 1.5, 1.21])
    assert len(orders) > 1
    assert batch.problem._dynamics.delays == tuple(np.max(list(orders), axis=0))
    assert (batch.margins.sensitivity.max(axis=-1) <= batch.problem.sensitivity).all()
    for copy in (pickle.loads(pickle.dumps(batch)), batch[::-1][::-1]):
        assert copy[0] == batch[0]


@pytest.mark.usefixtures("no_search")
def test_plants():
    assert_own(lambda plant: loops(plant, **PAIRS), [column(gain) for gain in (0.9, 1, 1.3)])
    assert_own(loops, [1 / (s + 1) ** 3, 2 / (s**2 + s + 1) / (3 * s + 1), 1 / s / (s + 1) ** 2])


@pytest.mark.usefixtures("no_search")
def test_weights_of_different_ranks():
    assert_own(lambda r: loops(column(), R=np.multiply.outer(r, np.eye(2)), **PAIRS), [0.0, 0.5, 0.0, 20.0])


@pytest.mark.usefixtures("no_search")
def test_two_axes():
    plants, peaks = [1 / (8 * s + 1), 2 / (0.5 * s + 1)], [1.3, 1.6, 2]
    batch = solve_static(loops(plants, np.array(peaks)[:, None], lag=0.1, delays=[1, 4]))
    for i, j in np.ndindex(3, 2):
        assert batch[i, j] == solve_static(loops(plants[j], peaks[i], lag=0.1, delays=[1, 4][j]))


@pytest.mark.usefixtures("no_search")
def test_neighbours_share_rough_tunings_only_where_they_share_the_plant():
    """Each plant differs from the one before in one thing: its gain, its pole, its delay or its order."""
    plants = [1 / (s + 1), 300 / (s + 1), 300 / (s + 0.01), 300 / (s + 0.01), 300 / (s + 0.01) / (s + 1)]
    delays, peaks = [1, 1, 1, 40, 40], [2, 1.2, 1.6]
    batch = solve_static(loops([plants[k // 3] for k in range(15)], peaks * 5, delays=np.repeat(delays, 3)), workers=1)
    for k, own in enumerate(batch.K):
        assert own.tolist() == solve_static(loops(plants[k // 3], peaks[k % 3], delays=delays[k // 3])).K.tolist()


@pytest.mark.usefixtures("no_search")
def test_the_states_that_pad_a_plant_change_no_gain():
    plants, delays = [1 / (8 * s + 1), 1 / (s + 1) ** 4, 1 / (2 * s + 1) ** 2], [1, 0, 3]
    batch = solve_static(loops(plants, delays=delays))
    for k, (plant, delay) in enumerate(zip(plants, delays, strict=True)):
        alone = solve_static(loops(plant, delays=delay))
        assert batch.K[k].tolist() == alone.K.tolist()
        assert batch.cost[k] == pytest.approx(alone.cost, rel=1e-11)


def test_each_member_falls_back_alone():
    def make(most):
        return loops(1 / (s + 1), lag=0.2, delays=4, bounds=(-np.reshape(most, (*np.shape(most), 1, 1)), None))

    assert_own(make, [np.inf, 0.2, np.inf, 0.4])


def test_a_member_without_a_gain_spoils_no_other():
    with pytest.warns(SolveWarning, match=r"1 MARGINS_NOT_MET. The first is at \(1,\)"):
        batch = solve_static(loops(1 / (s - 1), [3, 1.05, 2.5], delays=0.2))
    assert batch.status.tolist() == [Status.SOLVED, Status.MARGINS_NOT_MET, Status.SOLVED]
    assert np.isnan(batch.K[1]).all()
    assert batch[2] == solve_static(loops(1 / (s - 1), 2.5, delays=0.2))


def test_a_constant_gain_has_lines_of_its_own_orders():
    def make(r):
        return Problem.from_system(1 / (s**2 + 0.2 * s + 1), 1, np.multiply.outer(r, [[1]]), delays=9)

    assert len(assert_own(make, [1e-3, 1e4, 1.0])[1]) > 1


def test_so_has_each_family():
    plants = [1 / (s**2 + 0.2 * s + 1), 1.2 / (s**2 + 0.3 * s + 1)]

    def make(r):
        return Problem.from_system(plants, 1, np.multiply.outer(r, [[[1]]]) if np.ndim(r) else r, delays=9)

    batch = solve_robust(make([1e-3, 1e4]))
    for k, r in enumerate([1e-3, 1e4]):
        alone = solve_robust(make(r))
        assert (batch.K[k].tolist(), batch.costs[k].tolist()) == (alone.K.tolist(), alone.costs.tolist())
        assert batch[k].problem._dynamics == alone.problem._dynamics
    assert batch[0].problem._dynamics != batch[1].problem._dynamics


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize(("vectorized", "chunk_size"), [(False, None), (False, 2), (True, None), (True, 3)])
def test_a_sweep(vectorized, chunk_size):
    problem, peaks = loops(column(), lag=0.3, **PAIRS), [1.2, 1.4, 1.6, 1.8, 2]
    found = decfast.sweep(
        lambda peak: problem.replace(sensitivity=peak),
        {"peak": peaks},
        vectorized=vectorized,
        chunk_size=chunk_size,
        keep=["K", "peak_sensitivity"],
        progress=False,
    )
    for k, peak in enumerate(peaks):
        alone = solve_static(loops(column(), peak, lag=0.3, **PAIRS))
        assert (found.K.values[k].tolist(), found.cost.values[k]) == (alone.K.tolist(), alone.cost)
        assert found.peak_sensitivity.values[k].tolist() == alone.margins.sensitivity.tolist()


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_a_file_keeps_the_lines_of_each_member(tmp_path, suffix):
    batch = solve_static(loops(column(), [1.2, 1.9, 1.5], lag=0.3, **PAIRS))
    assert len({len(batch[k].problem.A) for k in range(3)}) > 1
    batch.save(tmp_path / f"loops{suffix}")
    loaded = decfast.load(tmp_path / f"loops{suffix}")
    assert loaded == batch
    np.testing.assert_allclose(loaded.margins.sensitivity, batch.margins.sensitivity, rtol=1e-8)
    for k in range(3):
        np.testing.assert_allclose(loaded[k].problem.A, batch[k].problem.A, rtol=1e-13)


def test_orders_that_do_not_fit_are_refused(tmp_path):
    solve_static(loops(column(), [1.2, 1.9, 1.5], lag=0.3, **PAIRS)).save(tmp_path / "loops.npz")
    variables = dict(np.load(tmp_path / "loops.npz"))
    np.savez(tmp_path / "loops.npz", **variables | {"decfast_orders": 1000 * variables["decfast_orders"]})
    with pytest.raises(ValueError, match="decfast_orders does not fit"):
        decfast.load(tmp_path / "loops.npz")


def test_no_member_at_all_is_refused_in_words():
    batch = solve_static(loops(column(), [1.2, 1.9, 1.5], lag=0.3, **PAIRS))
    with pytest.raises(ValueError, match="empty"):
        batch[~batch.success]


def test_a_sweep_keeps_the_slowest_poles_whatever_the_lines(tmp_path):
    def build(delay):
        return loops(1 / (2 * s + 1), lag=0.1, delays=delay)

    pytest.importorskip("zarr")
    delays, count = np.linspace(5, 8, 32), len(build(5).A)
    alone = [solve_static(build(delay)) for delay in delays]
    assert len({len(own.poles) for own in alone}) > 1
    for store in (None, tmp_path / "store"):
        swept = decfast.sweep(build, {"delay": delays}, keep=["poles", "P"], store=store, progress=False)
        np.testing.assert_array_equal(swept.poles, [own.poles[:count] for own in alone])
        assert swept.P.shape == (32, count, count)
