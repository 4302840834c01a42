"""Imports run one way, stand at the tops of files, and put off the slow libraries."""

import ast
import re
import subprocess
import sys

import networkx as nx
import pytest
from commands import ROOT

# From the top down, as in docs/architecture.md. Those on one line do not import each other.
LAYERS = [
    "cli",
    "__init__",
    "sweep",
    "report",
    "results",
    "memory",
    "metrics",
    "experiment",
    "topologies rules dynamics patterns",
    "backends",
    "io",
    "core",
    "jit",
    "utils",
    "errors version legacy",
]
DEPTHS = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}
SLOW = {"torch", "numba", "triton", "matplotlib", "tensorboard", "pandas", "scipy", "networkx"}
PUT_OFF_IMPORTS = {"cli", "utils.lazy", "jit", "backends.selection", "memory", "report.lazy"}
TREES = {
    ".".join(path.relative_to(ROOT / "amem_torch").with_suffix("").parts).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text(encoding="utf-8"))
    for path in (ROOT / "amem_torch").rglob("*.py")
}


def imported(tree):
    """The package's modules that a file imports, for its annotations too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            inside = (f"{node.module}.{alias.name}" for alias in node.names)
            names = [n if n.removeprefix("amem_torch.") in TREES else node.module for n in inside]
        else:
            continue
        ours = (name for name in names if name.partition(".")[0] == "amem_torch")
        yield from (name.partition(".")[2] or "__init__" for name in ours)


IMPORTS = nx.DiGraph((name, other) for name, tree in TREES.items() for other in imported(tree))


def test_each_layer_imports_only_those_below():
    wrong = []
    for module, other in IMPORTS.edges:
        own, theirs = module.partition(".")[0], other.partition(".")[0]
        if own != theirs and DEPTHS[theirs] <= DEPTHS[own]:
            wrong.append(f"{module} imports {other}")
    assert wrong == []


def test_no_files_import_each_other():
    # jit/ hands out the two files that need Numba, and they use its decorators.
    assert list(nx.simple_cycles(IMPORTS.subgraph(IMPORTS.nodes - {"jit"}), 12)) == []


def test_no_function_imports():
    inside = [
        f"{name}, line {node.lineno}"
        for name, tree in TREES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert inside == []


def test_imports_are_put_off_in_a_few_files():
    def puts_off(tree):
        return any(getattr(node, "id", "") == "LazyModule" for node in ast.walk(tree))

    assert {name for name, tree in TREES.items() if puts_off(tree)} == PUT_OFF_IMPORTS


def test_the_architecture_page_has_the_layers_and_names_only_what_exists():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = page.partition("## Layers")[2].partition("\n## ")[0].splitlines()
    cells = [row.split("|")[1] for row in rows if row.startswith("| `")]
    said = [cell.translate(str.maketrans("", "", "`,/")).replace(".py", "") for cell in cells]
    assert [line.strip() for line in said] == LAYERS
    paths = [part for part in page.split("`") if part.endswith((".py", ".yaml")) and "/" in part]
    named = [path for path in paths if " " not in path and "<" not in path]
    tops = (ROOT, ROOT / "amem_torch")
    assert [path for path in named if not any((top / path).exists() for top in tops)] == []
    for path, names in re.findall(r"`([\w/]+\.py)`: ((?:`[\w.]+`,? )+)\|", page):
        source = (ROOT / "amem_torch" / path).read_text(encoding="utf-8")
        assert all(re.search(rf"(def|class) {n}\b", source) for n in re.findall(r"\w+", names))


@pytest.mark.parametrize("command", ["sweep", "recall"])
@pytest.mark.parametrize("argument", ["--help", "sigmma=3"])
def test_help_and_refusals_load_no_slow_library(command, argument):
    program = (
        f"import sys; from amem_torch.cli.{command} import {command}\n"
        f"try: {command}([{argument!r}])\n"
        "except (SystemExit, ValueError): pass\n"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    assert f"amem_torch.cli.{command}" in loaded
    assert loaded & SLOW == set()
