"""Imports run one way, and only a class writes its own attributes. Both are read from the source's syntax trees."""

import ast
import graphlib
from pathlib import Path

import pytest

import decfast

ROOT = Path(decfast.__file__).parent
# From the top down. The facade and the modules beside it only gather or use what is below.
LAYERS = [
    ["__main__"],
    ["_cli"],
    [""],
    ["baseline", "examples"],
    ["_sweep", "plot", "_files", "_export"],
    ["_tradeoff", "_control"],
    ["_solvers"],
    ["_solution"],
    ["_analysis"],
    ["_network"],
    ["_problem"],
    ["_sparse"],
    ["_transfer", "_running"],
    ["_base"],
    ["_kernels"],
]
DEPTH = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}
REACHING_UP = {"save", "export", "plot"}
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text())
    for path in ROOT.rglob("*.py")
}


def imports(node, module):
    """The modules of decfast that are imported when code runs, other than by the methods that may reach up."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name.partition(".")[0] == "decfast")
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, f"{module} has a relative import"
        if node.module.partition(".")[0] == "decfast":
            yield from (full if (full := f"{node.module}.{a.name}") in TREES else node.module for a in node.names)
    for child in ast.iter_child_nodes(node):
        is_exempt = isinstance(node, ast.ClassDef) and getattr(child, "name", None) in REACHING_UP
        if not (is_exempt or (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING")):
            yield from imports(child, module)


def depth(module):
    return DEPTH[[*module.split("."), ""][1]]


def foreign_writes(node, owner=None):
    """The lines that could change an object through its dictionary, outside a class that may."""
    for child in ast.iter_child_nodes(node):
        target = None
        if isinstance(child, ast.Subscript) and not isinstance(child.ctx, ast.Load):
            target = child.value
        elif isinstance(child, ast.AugAssign):
            target = child.target
        elif isinstance(child, ast.Attribute) and child.attr in ("update", "pop", "setdefault", "clear"):
            target = child.value
        text = "" if target is None else ast.unparse(target)
        is_write = text.startswith("vars(") or text.endswith(".__dict__")
        if is_write and owner != "Problem" and not (owner and text == "vars(self)"):
            yield ast.unparse(child)
        yield from foreign_writes(child, child.name if isinstance(child, ast.ClassDef) else owner)


GRAPH = {module: set(imports(tree, module)) - {module} for module, tree in TREES.items()}


def test_no_module_imports_from_a_layer_above():
    assert [(module, other) for module in GRAPH for other in GRAPH[module] if depth(other) < depth(module)] == []


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= TREES.keys()


def test_only_the_class_writes_through_vars():
    found = {write for tree in TREES.values() for write in foreign_writes(tree)}
    assert found <= {"vars(figure)['_repr_mimebundle_']"}  # which is matplotlib's object, and has no other hook


@pytest.mark.parametrize("line", ["vars(p)['x'] = 1", "vars(p).update(x=1)", "p.__dict__['x'] = 1", "p.__dict__ |= x"])
def test_a_write_is_seen(line):
    assert list(foreign_writes(ast.parse(f"class Reader:\n    def read(self, p):\n        {line}")))


def test_an_import_inside_a_function_is_seen():
    tree = ast.parse("def save():\n    from decfast._files import documents")
    assert list(imports(tree, "")) == ["decfast._files.documents"]
