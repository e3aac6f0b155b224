"""Join Cython modules and those that they use into one file: python paste.py OUT.pyx ROOT.pyx ...

Cython and the C compiler each take a second for a module however short, and cannot inline a call between two. So the
jobs are joined with all that they use. The lockstep solvers are the same code joined again, with `Real` as a vector.
The source is read as tokens, so its layout plays no part, and a statement that cannot be carried over ends the build
with a message.
"""

import io
import itertools
import sys
import tokenize
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenInfo

SOURCE = Path(__file__).resolve().parent
# These stay modules of their own. No function of theirs takes or gives a Real, so every build can call the same ones,
SHARED = {"algebra", "diagonal", "floor", "job", "lapack", "monitor", "pack", "single_precision", "spectrum"}
# and these headers have the types that they take.
SHARED |= {"matrix", "model", "outcome", "real", "scalars"}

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
    """Of a function, a struct, some variables, or the members of an enum."""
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
    # Each declarator's name is the last before its value, its parameters or its block.
    names, depth, is_named = [""], 0, False
    for token in statement:
        if depth == 0 and token.string == ":":
            break
        if depth == 0 and token.string == ",":
            names, is_named = [*names, ""], False
        elif depth == 0 and token.type == tokenize.NAME and not is_named:
            names[-1] = token.string
        is_named |= depth == 0 and token.string in ("=", "(")
        depth += (token.string in ("(", "[", "{")) - (token.string in (")", "]", "}"))
    return names


def is_prototype(statement: Statement) -> bool:
    words = {token.string for token in statement}
    return statement[0].string == "cdef" and "(" in words and not words & {":", "="}


def renamed(statement: Statement, names: dict[str, str], lines: list[str]) -> str:
    """The statement's text."""
    first = statement[0].start[0]
    own = lines[first - 1 : statement[-1].end[0]]
    is_struct = statement[1].string == "struct"
    for before, token, after in reversed(list(zip(statement, statement[1:], statement[2:], strict=False))):
        is_field = before.string == "." or (is_struct and after.string.strip() in ("", ")"))
        if token.string in names and not is_field:
            (row, start), (_, end) = token.start, token.end
            own[row - first] = own[row - first][:start] + names[token.string] + own[row - first][end:]
    return "\n".join(own)


class Paster:
    def __init__(self) -> None:
        self.imports: dict[str, str] = {}
        self.names: dict[Path, dict[str, str]] = {}  # what each module's header offers, and its name once joined
        self.lines: list[str] = []

    def paste(self, module: Path) -> None:
        """Add it to `lines`, after those that it uses. Each name gets that of its own module in front."""
        paths = [module.with_suffix(suffix) for suffix in (".pxd", ".pyx")]
        names: dict[str, str] = {}
        kept = [f"# {module.name}"]
        for path in paths:
            text = path.read_text("utf-8") if path.exists() else ""
            own = list(statements(text))
            names |= {name: f"{module.name}_{name}" for statement in own for name in defined_names(statement)}
            self.names.setdefault(module, names)
            for statement in own:
                if {"cimport", "include"} & {token.string for token in statement}:
                    names |= self.follow(statement, path)
                elif not is_prototype(statement):
                    kept.append(renamed(statement, names, text.split("\n")))
            names = names.copy()
        self.lines += kept

    def follow(self, statement: Statement, path: Path) -> dict[str, str]:
        """Returns the new names of what it imports."""
        words = [token.string for token in statement]
        if words[0] != "from" or {"as", "*", ";"} & set(words):
            sys.exit(f"{path.stem}, line {statement[0].start[0]}: only `from MODULE cimport NAMES` can be followed")
        origin = "".join(words[1 : words.index("cimport")])
        wanted = filter(str.isidentifier, words[words.index("cimport") + 1 :])
        if dots := len(origin) - len(origin.lstrip(".")):
            used = path.parents[dots - 1].joinpath(*origin[dots:].split("."))
            if used.name not in SHARED:
                if used not in self.names:
                    self.paste(used)
                return {name: self.names[used].get(name, name) for name in wanted}
            origin = ".".join(used.relative_to(SOURCE).parts)
        names = {name: f"{origin.rpartition('.')[2]}_{name}" for name in wanted}
        self.imports |= {new: f"from {origin} cimport {name} as {new}" for name, new in names.items()}
        return names


def pasted(*roots: Path) -> str:
    paster = Paster()
    for root in roots:
        paster.paste(root.resolve().with_suffix(""))
    return "\n".join([*paster.imports.values(), *paster.lines]) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(pasted(*map(Path, sys.argv[2:])), "utf-8")
