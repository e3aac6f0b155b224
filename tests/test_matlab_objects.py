"""MATLAB's `ss`, `tf` and `zpk` objects, in both kinds of MAT-file."""

import numpy as np
import pytest
import scipy.signal
from file_support import EXPECTED, A, B, MatlabObjects, solved_by_command

from decfast import Problem, load, solve_static

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
C = np.eye(3)
# For what does not depend on the kind of file, since each one of version 7.3 starts a process.
in_one_format = pytest.mark.parametrize("save", ["7"], indirect=True)


@pytest.fixture
def objects():
    return MatlabObjects()


@pytest.fixture(params=["7", "7.3"])
def save(request, objects, tmp_path):
    def write(**variables):
        path, variables = tmp_path / "workspace.mat", {"Q": 1, "R": 1} | variables
        if request.param == "7.3":
            return objects.write_mat73(path, variables)
        path.write_bytes(objects.as_mat5(variables))
        return path

    return write


@pytest.mark.parametrize(("Ts", "dt"), [(0.1, 0.1), (0, 0), (-1, True)])
def test_an_object_has_its_matrices_and_sample_time(objects, save, Ts, dt):
    problem = load(save(sys=objects.system(A, B, C[:2], E=np.eye(3), Ts=Ts)))
    assert problem == EXPECTED.replace(C=C[:2], dt=dt)
    assert problem.sources["A"] == "sys.A"


def test_an_object_inside_a_struct_is_solved(objects, save, capsys):
    path = save(rig={"models": {"tank": objects.system(A, B, C, Ts=0.1)}})
    assert solved_by_command(capsys, path)["cost"] == pytest.approx(solve_static(EXPECTED).cost)


def test_several_objects_need_a_choice(objects, save):
    path = save(G=objects.system(-A, B, C, D=1), H=objects.system(A, B, C, Ts=0.1))
    with pytest.raises(ValueError, match=r"A could be G\.A or H\.A"):
        load(path)
    assert load(path, variables={"A": "H.A"}) == EXPECTED
    assert load(path, ignore=["G"]) == EXPECTED


@pytest.mark.parametrize(
    ("more", "words"),
    [({"D": 1}, "D is not zero"), ({"E": 2 * C}, "E may make this a descriptor"), ({"delay": 2}, "InputDelay is not")],
)
def test_what_would_make_it_another_plant_is_refused(objects, save, more, words):
    with pytest.raises(ValueError, match=rf"sys\.{words}"):
        load(save(sys=objects.system(A, B, C, Ts=0.1, **more)))


def response(A, B, C, D=0):
    return C @ np.linalg.solve((0.3 + 2j) * np.eye(len(A)) - A, B) + D


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("internal", [[0], [0, 0], [3], [0, 2]])
@in_one_format
def test_an_internal_delay_that_is_zero_or_ignored_is_closed(objects, save, internal, scale):
    rng, k = np.random.default_rng(0), len(internal)
    inputs, outputs = np.c_[B, rng.normal(size=(3, k)) * scale], np.r_[C[:1], rng.normal(size=(k, 3)) / scale]
    D = np.r_[np.zeros((1, 2 + k)), np.c_[rng.normal(size=(k, 2)) / scale, rng.normal(size=(k, k))]]
    path = save(sys=objects.system(A, inputs, outputs, D, Ts=0.1, internal=internal))
    if any(internal):
        with pytest.raises(ValueError, match=r"sys\.InternalDelay is not zero"):
            load(path)
    problem = load(path, ignore=["InternalDelay"] * any(internal))
    H = response(A, inputs, outputs, D)
    closed = H[:1, :2] + H[:1, 2:] @ np.linalg.inv(np.eye(k) - H[1:, 2:]) @ H[1:, :2]
    np.testing.assert_allclose(response(problem.A, problem.B, problem.C), closed, rtol=1e-12)


def test_a_delayed_input_at_zero_delay_has_the_gain_of_the_plain_plant(objects, save):
    path = save(sys=objects.system([[2]], [[0, 1]], [[1], [0]], [[0, 0], [1, 0]], Ts=1, internal=[0]))
    assert solve_static(load(path)).K.item() == pytest.approx(-(1 + 5**0.5) / 2)


@pytest.mark.parametrize(("D", "words"), [([[0, 1], [1, 0]], "D is not zero"), ([[0, 0], [1, 1]], "only MATLAB can")])
@in_one_format
def test_a_closed_delay_may_leave_a_feedthrough_or_no_plant(objects, save, D, words):
    with pytest.raises(ValueError, match=words):
        load(save(sys=objects.system([[2]], [[0, 1]], [[1], [0]], D, Ts=1, internal=[0])))


def test_copies_of_a_system_are_one_system(objects, save):
    first, second = (objects.system(A, B, C, Ts=0.1) for _ in range(2))
    assert load(save(Ts=0.1, G=first, plant=first, rig={"backup": second})) == EXPECTED


@pytest.mark.parametrize("other", [{"Ts": 0.2}, {"C": 2 * C}, {"D": 1}, {"delay": 1}, {"E": 2 * C}])
@in_one_format
def test_a_copy_that_differs_in_any_part_needs_a_choice(objects, save, other):
    plant = {"A": A, "B": B, "C": C, "Ts": 0.1}
    with pytest.raises(ValueError, match="A could be"):
        load(save(F=objects.system(**plant), G=objects.system(**plant), H=objects.system(**plant | other)))


@in_one_format
def test_so_do_copies_beside_different_weights(objects, save):
    sys = objects.system(A, B, C, Ts=0.1)
    with pytest.raises(ValueError, match="A could be"):
        load(save(fast={"sys": sys, "W": 1}, slow={"sys": sys, "W": 2}))


LAG = {"num": [[[0, 1, 3]]], "den": [[[1, 0.4, 0.29]]]}


@pytest.mark.parametrize(("Ts", "dt"), [(0, 0), (0.1, 0.1), (-1, True)])
@pytest.mark.parametrize("form", [LAG, {"z": [[[-3]]], "p": [[[-0.2 + 0.5j, -0.2 - 0.5j]]], "k": [[1]]}])
@in_one_format
def test_a_transfer_function_means_what_it_does_in_python(objects, save, capsys, form, Ts, dt):
    system = scipy.signal.TransferFunction([1, 3], [1, 0.4, 0.29], **({"dt": dt} if dt else {}))
    path = save(G=objects.transfer(Ts, **form), Q=3, a=0.4)
    for fields in ({}, {"W": 2}, {"x0": 2, "S": 0.1}):
        problem, expected = load(path, **fields), Problem.from_system(system, 3, 1, **fields)
        assert repr(problem.dt) == repr(expected.dt)
        assert solve_static(problem).cost == pytest.approx(solve_static(expected).cost)
        assert np.allclose(*(solve_static(each.replace(Q=5)).K for each in (problem, expected)))
    assert solved_by_command(capsys, path)["cost"] == pytest.approx(
        solve_static(Problem.from_system(system, 3, 1)).cost
    )


def test_complex_poles_are_read(objects, save):
    problem = load(save(G=objects.transfer(z=[[[]]], p=[[[-1 + 1j, -1 - 1j]]], k=[[2]])))
    assert response(problem.A, problem.B, problem.C).item() == pytest.approx(2 / ((1.3 + 2j) ** 2 + 1))


@pytest.mark.parametrize("kind", ["tf", "zpk"])
def test_a_transfer_matrix_has_weights_on_its_outputs_and_noise_at_its_inputs(objects, save, kind):
    gains, poles = np.array([[1.0, 2, 3], [4, 5, 7]]), -np.arange(1.0, 7).reshape(2, 3)
    if kind == "tf":
        G = objects.transfer(num=np.dstack([0 * gains, gains]), den=np.dstack([poles**0, -poles]))
    else:
        G = objects.transfer(z=np.empty((2, 3, 0)), p=poles, k=gains.tolist())
    problem = load(save(G=G, Q=np.diag([1, 2]), W=np.diag([3, 4, 5])))
    np.testing.assert_allclose(response(problem.A, problem.B, problem.C), gains / (0.3 + 2j - poles))
    np.testing.assert_allclose(problem.Q, problem.C.T * [1, 2] @ problem.C, atol=1e-12)
    np.testing.assert_allclose(problem.W, problem.B * [3, 4, 5] @ problem.B.T, atol=1e-12)


@pytest.mark.parametrize(
    ("form", "fields", "words"),
    [
        *((LAG | {"delays": {kind: 2}}, {}, r"dead time.*absorbDelay\(G\)") for kind in ("Input", "Output", "IO")),
        (LAG | {"num": [[[1, 1, 3]]]}, {}, r"G\[0, 0\] is not strictly proper"),
        (LAG | {"num": [[[1, 3]]]}, {}, "only MATLAB can read"),
        ({"z": [[[], []]], "p": [[0.5, 0.6]], "k": [[1, 1]], "Ts": 1}, {}, "only MATLAB can read"),
        ({"z": [[-np.ones(1000)]], "p": [[-np.ones(2000)]], "k": [[1]]}, {}, "past the limit"),
        (LAG, {"dt": 0.1}, "only relabel"),
        (LAG, {"C": None}, "has no states"),
    ],
)
@in_one_format
def test_a_transfer_function_that_cannot_be_honoured_is_refused(objects, save, form, fields, words):
    with pytest.raises(ValueError, match=words):
        load(save(G=objects.transfer(**form)), **fields)


@in_one_format
def test_a_transfer_function_among_other_things(objects, save):
    G, controller = objects.transfer(**LAG), objects.transfer(num=[[[0, 1]]], den=[[[1, 0]]])
    alone = load(save(G=G))
    assert load(save(G=G, copy=objects.transfer(**LAG))) == alone
    assert load(save(G=G, C=controller, S=controller), variables={"A": "G"}) == alone
    assert load(save(G=G, sys=objects.system(A, B, C, Ts=0.1))) == EXPECTED
    assert load(save(G=G, a=0.5, Ts=1), B=2) == Problem(0.5, 2, 1, 1, dt=1)
    for rival in (controller, objects.system(A, B, C, kind="idss")):
        with pytest.raises(ValueError, match="A could be G or H"):
            load(save(G=G, H=rival))
    with pytest.warns(UserWarning, match="Ts was not used"):
        assert load(save(G=G, Ts=0.1)) == alone


def test_loose_matrices_come_before_objects(objects, save):
    assert load(save(A=A, B=B, Ts=0.1, sys=objects.system(A, B, C, Ts=0.1))) == EXPECTED
    path = save(A=A, B=B, Ts=0.1, sysd=objects.system(2 * A, B, C, Ts=0.1))
    with pytest.warns(UserWarning, match=r"sysd\.A was not used"):
        assert load(path, dt=0) == EXPECTED.replace(dt=0)
    with pytest.raises(ValueError, match="given sysd, A may be continuous"):
        load(path)


def test_a_continuous_object_shows_that_its_matrices_are_not_sampled_yet(objects, save):
    with pytest.raises(ValueError, match="given sys, A may be continuous"):
        load(save(A=A, B=B, Ts=0.1, sys=objects.system(A, B, C)))


@pytest.mark.parametrize("kind", ["tf", "zpk", "idss"])
def test_another_kind_of_system_gets_the_line_that_saves_it_readably(objects, save, kind):
    with pytest.raises(ValueError, match=rf"G is a MATLAB {kind} object.*absorbDelay\(G\).*ssdata\(G\); save\("):
        load(save(G=objects.system(A, B, C, kind=kind)))


def test_so_does_an_object_whose_content_is_missing(save):
    with pytest.raises(ValueError, match=r"ss object.*ssdata\(sys\); save\("):
        load(save(sys=("ss", np.zeros(6, np.uint32))))


def test_an_object_that_is_no_system_is_only_listed(objects, save):
    with pytest.raises(ValueError, match=r"has no A.*log \(a MATLAB table object\)"):
        load(save(log=objects.system(A, B, C, kind="table")))
