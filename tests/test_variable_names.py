"""Which of a file's variables is taken for which field."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from file_support import EXPECTED, MASK, PLANT, A, B, solved_by_command, write_mat

from decfast import Problem, load, solve_static
from decfast._files.spellings import NAMES

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
C, D = np.array([[1.0, 0, 1], [0, 1, 1]]), np.array([[0, 0], [-1.2, 0]])
REST = {"Q": 1, "R": 1, "Ts": 0.1}


@pytest.fixture
def mat(tmp_path):
    return lambda variables: write_mat(tmp_path, variables)


def test_the_usual_names_are_known_and_reported(mat):
    variables = {
        "plant": {"a": A, "B2": B, "Ts": -1},
        "q": [[1, 2, 3]],
        "R": 2,
        "K_mask": MASK,
        "N": 0.01 * B,
        "x0": [[1, 2, 3]],
    }
    problem = load(mat(variables))
    assert problem == Problem(A, B, [1, 2, 3], 2, structure=MASK, S=0.01 * B, x0=[1, 2, 3])
    assert problem.dt is True
    assert problem.sources["B"] == "plant.B2"
    assert "S from N" in repr(problem)


@pytest.mark.parametrize(
    ("more", "words", "fields"),
    [
        ({"N": 50}, "N was not used: its shape", {}),
        ({"w": np.ones((3, 1))}, "w was not used: in lower case", {}),
        ({"B2": 2 * B}, "B2 was not used: B was taken", {}),
        ({"B1": B}, "B1 was not used: it looks like a disturbance", {}),
        ({"links": MASK}, "links was not used: it looks like a pattern", {}),
        ({"termnial": np.eye(3)}, "misspelling of terminal", {}),
        ({"C": np.ones((1, 3)), "mask": MASK}, "C was not used: the pattern", {"structure": MASK}),
        ({"c": 0.3, "d": 0.3, "s": "text"}, "c was not used: it does not fit C", {}),
        ({"H": np.ones((1, 3))}, "H was not used: it looks like a measurement", {}),
        ({"controller": {"C": np.ones((1, 3)), "Ts": 5}}, "controller.C was not used: it is in another struct", {}),
        ({"Q": None, "kalman": {"Q": 1}}, "kalman.Q was taken for Q, though it is in another struct", {}),
        ({"x0": 2 * np.eye(3)}, "taken for the second moment", {"X0": 2}),
    ],
)
def test_a_doubtful_variable_is_never_silent(mat, more, words, fields):
    with pytest.warns(UserWarning, match=words):
        assert load(mat(PLANT | more)) == EXPECTED.replace(**fields)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"dt": None}, "does not say whether the plant is continuous"),
        ({"dt": None, "simulation": {"dt": 0.001}}, "does not say whether.*another struct"),
        ({"A_d": A, "B_d": B}, "does not say whether.*given A_d, A may be continuous"),
        ({"time": "Continuous"}, "does not say whether.*given time"),
        ({"N": B.T}, "S has shape.*taken from N"),
        ({"Q": None}, "has no Q.*--Q 1"),
        ({"R": np.eye(3)}, "has no R. Its R is something else"),
        ({"A": None}, "has no A.*It holds B, Q"),
        ({"Ts": 0.2}, "dt could be dt or Ts"),
        ({"other": {"A": A, "B": B}}, "A could be A or other.A"),
        ({"mask": MASK.T}, "transposed"),
        ({"C": np.eye(3), "D": B}, "D is not zero"),
        ({"E": 2 * np.eye(3)}, "descriptor"),
        ({"X0": [1, 2, 3]}, "one initial state, or the diagonal"),
        ({"A": A + 1j}, "A is complex"),
        ({"B": "none"}, "B is the text"),
        ({"A": np.dstack([A] * 3)}, "expected one matrix"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused(mat, more, words):
    with pytest.raises(ValueError, match=rf"plant\.mat: .*{words}"):
        load(mat(PLANT | more))


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize("E", [np.diag([1, 1, 0]), np.zeros((3, 3)), 0.1 * np.arange(9).reshape(3, 3), A])
def test_only_an_E_that_has_an_inverse_is_to_be_inverted(mat, E, scale):
    with pytest.raises(ValueError, match="descriptor") as caught:
        load(mat(PLANT | {"E": E * [1, scale, 1]}))
    assert ("E is singular" in str(caught.value), "E\\A" in str(caught.value)) == (E is not A, E is A)


def test_copies_of_a_struct_are_one_plant(mat):
    assert load(mat({"first": PLANT, "second": PLANT, "old": {"third": PLANT}})) == EXPECTED


def test_fields_variables_and_ignore_settle_it(mat):
    path = mat(PLANT | {"other": {"A": 2 * A, "B": B, "Ts": 0}, "links": MASK, "E": 2 * np.eye(3)})
    found = load(path, variables={"A": "other.A", "structure": "links"}, ignore=["E"], R=5)
    assert found == Problem(2 * A, B, 1, 5, structure=MASK, dt=0)
    assert load(path, ignore=["other", "links", "E"]) == EXPECTED
    with pytest.raises(ValueError, match="no variable F"):
        load(path, ignore=["F"])


def test_choosing_the_sampled_A_takes_its_B(mat):
    assert load(mat(PLANT | {"A": -A, "B": -B, "Ad": A, "Bd": B, "Ts": 0.1}), variables={"A": "Ad"}) == EXPECTED


def quietly(path, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return load(path, **arguments)


VALUES = PLANT | {
    "structure": np.array([[1, 0, 1], [0, 1, 1]]),
    "C": C,
    "S": 0.01 * B,
    "x0": [1, 2, 3],
    "W": np.diag([1.0, 2, 3]),
    "V": np.diag([1.0, 2, 3]),
    "terminal": np.diag([3.0, 2, 1]),
    "discount": 0.99,
    "decay": 0.3,
    "varying": False,
    "bounds": [-0.4, 0.4],
    "shared": np.array([[1, 0, 0], [0, 1, 0]]),
}
SPELLINGS = sorted(
    {(field, case(name)) for field in NAMES for name in NAMES[field] for case in (str, str.lower, str.upper)}
)


def test_the_manual_lists_every_name():
    manual = (Path(__file__).parent.parent / "docs" / "files.md").read_text()
    assert [name for names in NAMES.values() for name in names if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(("field", "name"), [pair for pair in SPELLINGS if pair[1] != "X0"])
def test_every_name_in_every_case_leads_to_the_gain(mat, field, name):
    noise = {"W": 1} if field == "V" else {}
    problem = quietly(mat(PLANT | noise | {field: None} | {name: VALUES[field]}))
    expected = EXPECTED.replace(**{field: VALUES[field]}, **noise)
    assert (problem, problem.sources[field]) == (expected, name)
    assert np.array_equal(solve_static(problem).K, solve_static(expected).K)


@pytest.mark.parametrize("name", ["x0", "X0", "x_0", "X_0"])
def test_a_square_initial_state_is_the_second_moment(mat, name):
    assert solve_static(quietly(mat(PLANT | {name: 2 * np.eye(3)}))).cost == pytest.approx(
        2 * solve_static(EXPECTED).cost
    )


def test_x_0_from_the_command_line(mat, capsys):
    path = mat({"A": np.diag([0.5, 0.8]), "B": [[1], [1]], "x_0": [1, 2]} | REST)
    assert solved_by_command(capsys, path)["cost"] == pytest.approx(6.9726, abs=5e-5)


NAMINGS = ["{}d", "{}_d", "{}D", "{}1", "{}2", "{}_disc", "sys{}", "plant_{}", "d{}", "sys_{}_d", "{}aug"]
OTHER_PLANT = {"A": -A, "B": 2 * B, "C": 3 * C, "D": D, "E": 2 * np.eye(3)}


def named(naming, **matrices):
    return {naming.format(letter): value for letter, value in matrices.items()}


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("other", [{}, OTHER_PLANT], ids=["alone", "beside another"])
@pytest.mark.parametrize("letter", "AB")
def test_a_chosen_variable_brings_its_companions(mat, naming, other, letter):
    chosen, plant = {letter: naming.format(letter)}, other | REST | named(naming, A=A, B=B, C=C)
    assert quietly(mat(plant), variables=chosen) == EXPECTED.replace(C=C)
    assert quietly(mat(plant | named(naming, D=0 * D, E=np.eye(3))), variables=chosen) == EXPECTED.replace(C=C)
    with pytest.raises(ValueError, match=f": {naming.format('D')} is not zero"):
        load(mat(plant | named(naming, D=D)), variables=chosen)
    with pytest.raises(ValueError, match=f": {naming.format('E')} may make this a descriptor"):
        load(mat(plant | named(naming, E=3 * np.eye(3))), variables=chosen)


@pytest.mark.parametrize(
    ("variables", "chosen", "blamed"),
    [
        ({"A": A, "B2": B, "C2": C, "D11": D, "D22": D}, {}, "D22"),
        ({"A": A, "B2": B, "C": C, "D22": D}, {}, "D22"),
        ({"A": A, "B2": B, "C2": C, "D": D}, {}, "D"),
        ({"A": A, "Bu": B, "Cy": C, "Dyu": D}, {}, "Dyu"),
        ({"A": A, "B": B, "Cy": C, "D_yu": D}, {}, "D_yu"),
        ({"A": A, "B2": B, "C1": C, "C2": C, "D12": D, "D22": 0 * D}, {"C": "C1"}, "D12"),
        ({"A": A, "B": B, "C": C, "Cm": C, "D": 0 * D, "Dm": D}, {"C": "Cm"}, "Dm"),
        ({"Ad": A, "B2d": B, "C2d": C, "D22d": D}, {"A": "Ad"}, "D22d"),
        ({"Ad": A, "Bd2": B, "Cd2": C, "Dd22": D}, {"A": "Ad"}, "Dd22"),
        ({"Ad": A, "Bd": B, "C": C, "Dd": D}, {"A": "Ad"}, "Dd"),
        ({"Ad": A, "Bd": B, "Cd": C, "D": D}, {"A": "Ad"}, "D"),
        ({"ad": A, "bd": B, "cd": C, "dd": D}, {}, "dd"),
        ({"Phi": A, "Gamma": B, "C": C, "D": D}, {}, "D"),
        ({"s": {"Ad": A, "Bd": B, "Cd": C, "Dd": D}}, {}, "s.Dd"),
    ],
)
def test_the_feedthrough_of_the_chosen_channels_is_refused(mat, variables, chosen, blamed):
    path = mat(variables | REST)
    with pytest.raises(ValueError, match=re.escape(f": {blamed} is not zero")):
        load(path, variables=chosen)
    assert quietly(path, variables=chosen, ignore=[blamed]) == EXPECTED.replace(C=C)


@pytest.mark.parametrize(
    ("variables", "chosen"),
    [
        ({"A": A, "B2": B, "C2": C, "D11": D, "D12": D, "D21": D, "D22": 0 * D}, {}),
        ({"A": A, "B": B, "C": C, "C2": 2 * C, "D22": D}, {}),
        ({"A": A, "B": B, "C": 2 * C, "D": D, "Cm": C}, {"C": "Cm"}),
        ({"A": A, "B": B, "C": C, "A2": A, "B2": B, "C2": C, "D2": D}, {}),
        ({"s": {"A": A, "B": B, "C": C, "D": 0 * D}, "D": D}, {}),
    ],
)
def test_the_feedthrough_of_other_channels_is_not(mat, variables, chosen):
    assert quietly(mat(variables | REST), variables=chosen) == EXPECTED.replace(C=C)


@pytest.mark.parametrize(("naming", "other"), [("{}d", "{}"), ("{}1", "{}2"), ("{}1", "{}")])
def test_the_C_of_another_plant_is_left(mat, naming, other):
    path = mat(named(other, **OTHER_PLANT) | named(naming, A=A, B=B) | REST)
    with pytest.warns(UserWarning, match=f"{other.format('C')} was not used: it belongs to {other.format('A')}"):
        assert load(path, variables={"A": naming.format("A")}) == EXPECTED


def test_a_sampled_plant_shares_C_and_D_with_its_original_but_never_B(mat):
    sampled = EXPECTED.replace(C=C, dt=0).discretize(0.1)
    variables = {"A": A, "B": B, "C": C, "Ad": sampled.A, "Bd": sampled.B} | REST
    assert load(mat(variables), variables={"A": "Ad"}) == sampled
    with pytest.raises(ValueError, match=": D is not zero"):
        load(mat(variables | {"D": D}), variables={"A": "Ad"})
    with pytest.raises(ValueError, match="has no B"):
        load(mat(variables | {"Bd": None}), variables={"A": "Ad"})


def test_a_chosen_plant_brings_its_own_weights(mat):
    path = mat(named("{}1", A=-A, B=B, Q=3, R=3) | named("{}2", A=A, B=B, Q=1) | {"R": 1, "Ts": 0.1})
    assert load(path, variables={"A": "A2"}) == EXPECTED


@pytest.mark.parametrize("names", ["Ad Bd", "A_d B_d", "ad bd", "Phi Gamma", "PHI GAM", "Az Bz", "F G", "sysA sysB"])
@pytest.mark.parametrize("more", [{}, {"a": 2.0, "b": 3.0}], ids=["alone", "among parameters"])
def test_the_only_plant_is_taken_whatever_its_name_and_that_is_said(mat, capsys, names, more):
    state, inputs = names.split()
    path = mat({state: A, inputs: B} | more | REST)
    with pytest.warns(UserWarning, match=f"{state} was taken for A"):
        assert load(path) == EXPECTED
    answer = solved_by_command(capsys, path)
    assert (answer["sources"]["B"], answer["cost"]) == (inputs, solve_static(EXPECTED).cost)


def test_a_plain_A_is_not_passed_over(mat):
    path = mat({"A": A, "inputs": B, "A1": -A, "B1": B} | REST)
    assert quietly(path, variables={"B": "inputs"}) == quietly(path, B=B) == EXPECTED
    assert quietly(mat({"A": A, "A2": A @ A, "B2": B, "C2": C} | REST)) == EXPECTED.replace(C=C)


def test_two_plants_by_other_names_need_a_choice(mat):
    with pytest.raises(ValueError, match="A could be Ac or Ad"):
        load(mat({"Ac": A, "Bc": B, "Ad": A, "Bd": B} | REST))


def test_weights_beside_a_sampled_plant_are_not_said_to_be_in_another_struct(mat):
    path = mat({"s": {"Ad": A, "Bd": B} | REST})
    with pytest.warns(UserWarning, match="s.Ad was taken for A") as caught:
        assert load(path) == EXPECTED
    assert "another struct" not in str(caught[0].message)
    assert load(path, variables={"A": "Ad"}) == EXPECTED
    assert load(mat({"s": PLANT}), A=A) == EXPECTED


@pytest.mark.parametrize(
    "more", [{"mass": 2}, {"mass": 2 + MASK}, {"task": 1}, {"mark": 3}, {"team": 4}, {"patterns": 7}, {"terminals": B}]
)
def test_an_ordinary_word_is_no_misspelling(mat, more):
    assert load(mat(PLANT | more)) == EXPECTED


@pytest.mark.parametrize("name", ["maks", "msk", "masks", "strucutre"])
def test_a_misspelt_pattern_still_is(mat, name):
    with pytest.warns(UserWarning, match=f"{name} was not used: it may be a misspelling"):
        load(mat(PLANT | {name: MASK}))
