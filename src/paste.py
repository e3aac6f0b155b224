"""Join a Cython module and those that it uses into one file: python paste.py ROOT.pyx OUT.pyx

The lockstep solvers are the ordinary ones compiled again, with `Real` as a vector. They cannot call the ordinary
modules' functions, whose Real is a double, so they get a copy of their own.
"""

import re
import sys
from pathlib import Path

SOURCE = Path(__file__).resolve().parent
# No function that these export takes or gives a Real, so both builds can call the same ones.
SHARED = {"algebra", "single_precision", "diagonal", "floor", "lapack", "monitor", "pack", "spectrum"}

CIMPORT = re.compile(r"^from (\.*)(\S+) cimport (\([^)]*\)|.*)\n", re.MULTILINE)
PROTOTYPE = re.compile(r"^cdef [^\n(]*\([^)]*\) noexcept nogil\n", re.MULTILINE)
DEFINITION = re.compile(r"^cdef (?:[\w\[\]*]+ )+(\w+)(?=\(| =|:)|^    ([A-Z_]+) = ", re.MULTILINE)


def with_own_names(code: str, declarations: str, module: str) -> str:
    """Two modules may use one name for private things, so each gets its module's name in front."""
    for name in {first or second for first, second in DEFINITION.findall(code)}:
        if not re.search(rf"\b{name}\(", declarations):
            code = re.sub(rf"(?<![\w.]){name}\b", f"{module}_{name}", code)
    return code


def paste(path: Path, imports: dict[str, str], parts: dict[Path, str]) -> None:
    """Add the module to `parts`, after those that it uses."""
    header = path.with_suffix(".pxd")
    declarations, code = header.read_text() if header.exists() else "", path.read_text()
    for dots, module, names in CIMPORT.findall(declarations + code):
        used = path.parents[len(dots) - 1].joinpath(*module.split(".")).with_suffix(".pyx") if dots else None
        if used and used.exists() and used.stem not in SHARED:
            if used not in parts:
                paste(used, imports, parts)
        else:
            origin = ".".join(used.relative_to(SOURCE).with_suffix("").parts) if used else module
            for name in re.findall(r"\w+", names):
                if imports.setdefault(name, origin) != origin:
                    sys.exit(f"{path} takes {name} from {origin}, and another module takes it from {imports[name]}")
    if declarations:
        code = with_own_names(code, declarations, path.stem)
    parts[path] = CIMPORT.sub("", f"{PROTOTYPE.sub('', declarations)}\n{code}")


def main(root: str, out: str) -> None:
    imports: dict[str, str] = {}
    parts: dict[Path, str] = {}
    paste(Path(root).resolve(), imports, parts)
    lines = [f"from {origin} cimport {name}" for name, origin in imports.items()]
    Path(out).write_text("\n".join([*lines, *(f"# {path.name}\n{code}" for path, code in parts.items())]))


if __name__ == "__main__":
    main(*sys.argv[1:])
