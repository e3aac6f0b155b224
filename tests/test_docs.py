"""The examples in the docs run, their links lead somewhere, and each page says which paper it means."""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest

import decfast
from decfast._cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::decfast.SolveWarning")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    for extra in ("matplotlib", "control", "xarray", "distributed"):
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom_and_its_links_lead_somewhere(page, capsys):
    """A comment after a print, and the lines after a command, must be in what it prints."""
    text, names = page.read_text(), {"__name__": "__main__"}
    for language, block in re.findall(r"```(python|console|json)\n(.*?)```", text, flags=re.DOTALL):
        promised = []
        if language == "json":
            Path("plant.json").write_text(block)
        elif language == "python":
            exec(block, names)
            promised = re.findall(r"^ *print\(.*\)  # (.*)$", block, flags=re.MULTILINE)
        else:
            command, *promised = block.splitlines()
            assert main(shlex.split(command.removeprefix("$ decfast"))) == 0
        printed = capsys.readouterr().out
        assert [line for line in promised if line not in printed] == []
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), flags=re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_names_the_authors_before_it_speaks_of_their_paper(page):
    before_them = page.read_text().partition("Zhang")[0]
    assert not re.search(r"[Tt]he\s+paper", before_them)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_an_example_draws_its_picture(script):
    runpy.run_path(str(script))
    assert Path(f"{script.stem}.png").stat().st_size > 10_000


def public_names():
    for module in (decfast, decfast.plot, decfast.examples, decfast.baseline):
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing):
                yield f"{module.__name__}.{name}", thing
    for kind in (decfast.Problem, decfast.Solution, decfast.Tradeoff):
        for name, method in inspect.getmembers(kind, inspect.isroutine):
            if name[0] != "_" and callable(method):
                yield f"{kind.__name__}.{name}", method


PUBLIC = dict(public_names(), decfast=decfast)


@pytest.mark.parametrize("name", PUBLIC)
def test_help_has_an_example_that_runs_by_itself(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > 1
    assert not failed


def test_each_recipe_is_short():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text(), flags=re.DOTALL)
    assert max(len(block.splitlines()) for block in blocks) < 15
