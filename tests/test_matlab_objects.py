"""MATLAB's `ss` objects, in both kinds of MAT-file."""

import numpy as np
import pytest
from file_support import EXPECTED, A, B, MatlabObjects, solved_by_command

from decfast import load, solve_static

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
C = np.eye(3)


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


@pytest.mark.parametrize("kind", ["tf", "zpk"])
def test_another_kind_of_system_gets_the_line_that_saves_it_readably(objects, save, kind):
    with pytest.raises(ValueError, match=rf"G is a MATLAB {kind} object.*ssdata\(G\); save\("):
        load(save(G=objects.system(A, B, C, kind=kind)))


def test_so_does_an_object_whose_content_is_missing(save):
    with pytest.raises(ValueError, match=r"ss object.*ssdata\(sys\); save\("):
        load(save(sys=("ss", np.zeros(6, np.uint32))))


def test_an_object_that_is_no_system_is_only_listed(objects, save):
    with pytest.raises(ValueError, match=r"has no A.*log \(a MATLAB table object\)"):
        load(save(log=objects.system(A, B, C, kind="table")))
