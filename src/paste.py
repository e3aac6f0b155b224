"""Join a Cython module and those that it uses into one file: python paste.py ROOT.pyx OUT.pyx

The lockstep solvers are the ordinary ones compiled again, with `Real` as a vector. They cannot call the ordinary
modules' functions, whose Real is a double, so they get a copy of their own. The source is read as tokens, so its
layout plays no part, and a statement that cannot be carried over ends the build with a message.
"""

import io
import itertools
import sys
import tokenize
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenInfo

SOURCE = Path(__file__).resolve().parent
# No function that these export takes or gives a Real, so both builds can call the same ones.
SHARED = {"algebra", "diagonal", "floor", "lapack", "monitor", "pack", "single_precision", "spectrum"}

Statement = list[TokenInfo]


def statements(text: str) -> Iterator[Statement]:
    """Those at the top level, each with its block."""
    statement: Statement = []
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type in (tokenize.COMMENT, tokenize.NL, tokenize.INDENT, tokenize.DEDENT):
            continue
        if statement and statement[-1].type == tokenize.NEWLINE and token.start[1] == 0:
            yield statement
            statement = []
        statement.append(token)


def defined_names(statement: Statement) -> list[str]:
    """Of a function, a struct, a constant, or the members of an enum."""
    words = [token.string for token in statement]
    if words[:2] == ["cdef", "enum"]:
        members = itertools.pairwise(statement)
        return [
            name.string
            for mark, name in members
            if mark.string.strip() in ("", ",", ":") and name.type == tokenize.NAME
        ]
    if words[0] != "cdef" or words[1] in ("class", "extern"):
        return []
    return [words[min(words.index(mark) for mark in "(=:" if mark in words) - 1]] if set(words) & set("(=:") else []


def is_prototype(statement: Statement) -> bool:
    words = {token.string for token in statement}
    return statement[0].string == "cdef" and "(" in words and not words & {":", "="}


def renamed(statement: Statement, names: dict[str, str], lines: list[str]) -> str:
    """The statement's text."""
    first = statement[0].start[0]
    own = lines[first - 1 : statement[-1].end[0]]
    for before, token in reversed(list(itertools.pairwise(statement))):
        if token.string in names and before.string != ".":
            (row, start), (_, end) = token.start, token.end
            own[row - first] = own[row - first][:start] + names[token.string] + own[row - first][end:]
    return "\n".join(own)


class Paster:
    def __init__(self) -> None:
        self.imports: dict[str, str] = {}
        self.parts: dict[Path, list[str]] = {}

    def paste(self, path: Path) -> None:
        """Add the module to `parts`, after those that it uses."""
        header = path.with_suffix(".pxd")
        declarations, code = header.read_text("utf-8") if header.exists() else "", path.read_text("utf-8")
        public = {name for statement in statements(declarations) for name in defined_names(statement)}
        # Two modules may use one name for private things, so each gets its module's name in front.
        private = {name for statement in statements(code) for name in defined_names(statement)} - public
        names, kept = {name: f"{path.stem}_{name}" for name in private}, []
        for text in (declarations, code):
            for statement in statements(text):
                if {"cimport", "include"} & {token.string for token in statement}:
                    self.follow(statement, path)
                elif not is_prototype(statement):
                    kept.append(renamed(statement, names, text.split("\n")))
        self.parts[path] = kept

    def follow(self, statement: Statement, path: Path) -> None:
        words = [token.string for token in statement]
        if words[0] != "from" or {"as", "*", ";"} & set(words):
            sys.exit(f"{path.stem}, line {statement[0].start[0]}: lockstep can follow only `from MODULE cimport NAMES`")
        origin = "".join(words[1 : words.index("cimport")])
        if dots := len(origin) - len(origin.lstrip(".")):
            used = path.parents[dots - 1].joinpath(*origin[dots:].split(".")).with_suffix(".pyx")
            if used.exists() and used.stem not in SHARED:
                if used not in self.parts:
                    self.paste(used)
                return
            origin = ".".join(used.relative_to(SOURCE).with_suffix("").parts)
        for name in filter(str.isidentifier, words[words.index("cimport") + 1 :]):
            if self.imports.setdefault(name, origin) != origin:
                sys.exit(f"{path} takes {name} from {origin}, and another module takes it from {self.imports[name]}")


def pasted(root: Path) -> str:
    paster = Paster()
    paster.paste(root.resolve())
    lines = [f"from {origin} cimport {name}" for name, origin in paster.imports.items()]
    for path, kept in paster.parts.items():
        lines += [f"# {path.name}", *kept]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(pasted(Path(sys.argv[1])), "utf-8")
