"""What a notebook shows, by the protocol of IPython, which the tests do not need."""

import io
import pickle
import sys

import pytest

import decfast
from decfast._running import progress


@pytest.mark.parametrize(
    ("backend", "left"), [("module://matplotlib_inline.backend_inline", 0), ("inline", 0), ("agg", 1)]
)
def test_a_figure_shown_as_a_value_is_not_shown_again_at_the_end_of_the_cell(monkeypatch, backend, left):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.setattr(pyplot, "get_backend", lambda: backend)
    pyplot.close("all")
    figure = decfast.plot.gains(decfast.solve_static(decfast.Problem(1, 1, 1, 1))).figure
    assert pyplot.get_fignums() == [figure.number]
    assert figure._repr_mimebundle_(include=None, exclude=None) == {}
    assert len(pyplot.get_fignums()) == left
    assert pickle.loads(pickle.dumps(figure)).axes[0].get_title() == figure.axes[0].get_title()
    pyplot.close("all")


@pytest.mark.parametrize(("module", "shown"), [("ipykernel.iostream", True), ("logfile", False)])
def test_progress_reaches_a_notebook_but_no_log(monkeypatch, module, shown):
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), {"__module__": module})())
    progress.show_iterations(3, 12, 1.5)
    progress.erase(3)
    lines = [line.strip() for line in sys.stderr.getvalue().split("\r")]
    assert lines == (["", "", "decfast: 3 s, iteration 12, cost 1.5", "", ""] if shown else [""])
