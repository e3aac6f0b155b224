"""The joined files that are compiled must not depend on how the source is laid out."""

import importlib.util
import io
import tokenize
from pathlib import Path

import pytest

PLAIN = {
    "root.pyx": "from libc.math cimport fabs, sqrt\nfrom .part cimport shown\ncdef int LIMIT = shown(1)\n",
    "part.pxd": "cdef int shown(int x) noexcept nogil\n",
    "part.pyx": "cdef enum:\n    LIMIT = 2\ncdef int* hidden(int x) noexcept nogil:\n    return NULL\n"
    "cdef int shown(int x) noexcept nogil:\n    return LIMIT + (hidden(x) == NULL)\n",
}
ODD = {
    "root.pyx": "from libc.math cimport (  # not (cos)\n fabs,\n sqrt,\n)\nfrom  .part \\\n cimport shown\n"
    "cdef int LIMIT=shown(1)",
    "part.pxd": "cdef int shown (\n  int x,  # (a number)\n)  noexcept \\\n nogil  # why\n",
    "part.pyx": "cdef enum:\n  LIMIT=2\n# between\ncdef int *hidden (int x) noexcept nogil:\n\treturn NULL\n"
    "cdef int \\\nshown(int x) noexcept nogil:\n  return LIMIT + (\nhidden(x) == NULL)\n",
}


@pytest.fixture
def paste(tmp_path):
    spec = importlib.util.spec_from_file_location("paste", Path(__file__).parents[1] / "src" / "paste.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)

    def words(files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        tokens = tokenize.generate_tokens(io.StringIO(module.pasted(tmp_path / "root.pyx")).readline)
        return [token.string for token in tokens if token.type in (tokenize.NAME, tokenize.NUMBER, tokenize.OP)]

    return words


def test_layout_plays_no_part(paste):
    words = paste(PLAIN)
    assert paste(ODD) == words
    assert [words.count(name) for name in ("part_LIMIT", "root_LIMIT", "part_hidden", "part_shown")] == [2, 1, 2, 2]


def test_each_module_keeps_its_own_names(paste):
    """A field may be named as a function is, and a name that was not imported stays unknown."""
    root = (
        "from .part cimport shown\ncdef double LOW = f(1, 2), HIGH\n"
        "cdef struct Kind:\n    int (*shown)(int x)\n    int HIGH\ncdef int x = shown(hidden)\n"
    )
    words = " ".join(paste(PLAIN | {"root.pyx": root}))
    assert words.endswith(
        "root_LOW = f ( 1 , 2 ) , root_HIGH cdef struct root_Kind : int ( * shown ) ( int x ) int HIGH "
        "cdef int root_x = part_shown ( hidden )"
    )


@pytest.mark.parametrize("line", ["cimport part", "from .part cimport shown as seen", "from .part cimport *"])
def test_what_cannot_be_followed_is_named(paste, line):
    with pytest.raises(SystemExit, match="root, line 1: only `from MODULE cimport NAMES`"):
        paste(PLAIN | {"root.pyx": line + "\n"})
