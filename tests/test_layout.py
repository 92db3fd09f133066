"""The shape of the package, beyond the layers that import-linter holds."""

import ast
import graphlib
from collections import Counter

import opqueue
from tests.api.surface import PACKAGE

TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}


def test_no_folder_has_more_than_24_modules():
    assert max(Counter(name.rpartition(".")[0] for name in TREES).values()) <= 24


def test_no_module_is_in_an_import_cycle():
    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from (node.module, *(f"{node.module}.{item.name}" for item in node.names))
            elif isinstance(node, ast.Import):
                yield from (item.name for item in node.names)

    graph = {name.removesuffix(".__init__"): set(imported(tree)) for name, tree in TREES.items()}
    # `from package import module` names the package, but needs nothing of its own.
    packages = {name.removesuffix(".__init__") for name in TREES if name.endswith("__init__")}
    edges = {
        name: needs & graph.keys() - (packages - {"opqueue"}) - {name}
        for name, needs in graph.items()
    }
    assert len(list(graphlib.TopologicalSorter(edges).static_order())) == len(TREES)


def test_no_module_hides_a_public_name():
    for package, folder in ((opqueue, PACKAGE), (opqueue.models, PACKAGE / "models")):
        assert {path.stem for path in folder.iterdir()} & set(package.__all__) <= {"models"}


def test_no_class_name_is_used_twice():
    classes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
