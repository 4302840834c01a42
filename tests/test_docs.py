"""The examples in the README and docs/ run, and their links lead somewhere."""

import ast
import doctest
import importlib
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import networkx as nx
import pandas as pd
import pytest
from commands import ROOT
from PIL import Image

from amem_torch import shapes
from amem_torch.cli.inspect_file import inspect as inspect_file
from amem_torch.cli.recall import recall
from amem_torch.cli.report import report
from amem_torch.cli.sweep import sweep
from amem_torch.sweep.launch import launcher_of
from amem_torch.sweep.plan import make_plan

COMMANDS = {"amem-inspect": inspect_file, "amem-recall": recall, "amem-report": report}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "examples" / "tutorial.ipynb"


def blocks(page, language):
    """The page's code blocks in one language."""
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def prose(page):
    """The page without its code blocks."""
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """The anchors that GitHub makes from the page's headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def users_files(tmp_path, monkeypatch):
    """Work in a temporary folder that has the files which the examples name."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_pictures").mkdir()
    for number, picture in enumerate(shapes(90)[:4].reshape(4, 90, 90)):
        Image.fromarray(picture.numpy() < 0).save(f"my_pictures/{number}.png")
    Image.fromarray(shapes(90)[0].reshape(90, 90).numpy() < 0).rotate(2).save("smudged.png")
    for page in PAGES:  # a block that starts with a file's name is that file
        for block in blocks(page, "(?:python|yaml)"):
            if named := re.match(r"# (\w+\.(py|yaml))\n", block):
                (tmp_path / named[1]).write_text(block, encoding="utf-8")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "my_parts", raising=False)
    nx.write_edgelist(
        nx.gnp_random_graph(50, 0.5, 0, True), "connectome.csv", delimiter=",", data=False
    )


@pytest.mark.usefixtures("users_files", "no_views")
@pytest.mark.filterwarnings("error::amem_torch.AmemWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, capsys):
    """A comment after a print() is what it prints."""
    program = "\n".join(blocks(page, "python"))
    exec(program, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", program, re.MULTILINE)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised


@pytest.mark.usefixtures("users_files", "no_views")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda p: p.name)
def test_shell_examples(page):
    """Sweeps run once each. Whole experiments and launchers, tested elsewhere, are only planned."""
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        command, *arguments = shlex.split(line, comments=True) or [""]
        if command == "make":
            assert arguments[0] in targets
        elif command in COMMANDS:
            assert COMMANDS[command](arguments) == 0
        elif command == "amem-sweep" and re.search(
            r"experiment=\w+( |$)|hydra/|designed|blind", line
        ):
            launcher_of(make_plan(arguments))
        elif command == "amem-sweep":
            assert sweep([*arguments, "runs=1"]) == 0
        else:
            assert command in ("", "pip", "source")


@pytest.mark.usefixtures("users_files", "no_views")
@pytest.mark.filterwarnings("error::amem_torch.AmemWarning")
def test_the_tutorial():
    """As in a notebook, a cell shows the value of its last line."""
    notebook = json.loads(TUTORIAL.read_text(encoding="utf-8"))
    names, shown = {"__name__": "__main__"}, []
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(statements, []), "cell", "exec"), names)
            shown.append(eval(compile(ast.Expression(last.value), "cell", "eval"), names))
    memory, result, overlap, capacities, curve, rules = shown
    assert all(each._repr_png_().startswith(b"\x89PNG") for each in (memory, result))
    assert (result.outcome, overlap > 0.9, capacities.shape) == (["stored"] * 4, True, (10,))
    assert [len(figure.axes[0].containers) for figure in (curve, rules)] == [1, 3]


@pytest.mark.usefixtures("users_files", "no_views")
def test_the_reference_is_current_and_its_examples_run():
    for name, page in runpy.run_path(str(ROOT / "scripts" / "reference.py"))["PAGES"].items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == page(), "run `make reference`"
    names = {"torch": importlib.import_module("torch"), "Path": type(ROOT)}
    exec("from amem_torch import *; from amem_torch.topologies import *", names)
    examples = "\n".join(blocks(ROOT / "docs" / "reference.md", "pycon"))
    test = doctest.DocTestParser().get_doctest(examples, names, "reference", None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried > 20) == (0, True)


@pytest.mark.parametrize("page", [*PAGES, TUTORIAL], ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!https://)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_links_to_every_page():
    readme, *manual = PAGES
    assert [page.name for page in manual if f"(docs/{page.name})" not in prose(readme)] == []


@pytest.fixture
def extended_copy(tmp_path):
    """A copy of the project with the files of the architecture page. Returns a way to run it."""
    page = ROOT / "docs" / "architecture.md"
    for folder in ("amem_torch", "conf", "scripts"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for block in blocks(page, "(?:py|yml)"):
        name, _, content = block.partition("\n")
        (tmp_path / name.removeprefix("# ")).write_text(content, encoding="utf-8")
    command = [sys.executable, *re.search(r"Then `python (.*?)`", prose(page))[1].split(), "runs=2"]
    # Bytecode would hide an edit of equal size that is made within the same second.
    env = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    options = {"cwd": tmp_path, "env": env, "text": True}
    return lambda: subprocess.run([*command, "out=out"], capture_output=True, **options)


def test_choices_can_be_added_as_the_architecture_page_says(tmp_path, extended_copy):
    assert extended_copy().returncode == 0
    rows = pd.read_csv(tmp_path / "out" / "runs.csv")
    assert rows[["rule", "limit", "dynamics", "inertia"]].values.tolist() == [
        ["clipped", limit, "sticky", 0.5] for limit in (1, 1, 3, 3)
    ]
    assert rows["ec100"].max() > 0


def test_mistakes_in_a_new_choice_are_named(tmp_path, extended_copy):
    rule, config = "amem_torch/rules/clipped.py", "conf/rule/clipped.yaml"
    for file, old, new, message in [
        (rule, "@dataclass(", "# (", "the class Clipped needs @dataclass"),
        (rule, '"clipped"', '"cliped"', 'needs a Rule with name = "clipped"'),
        (rule, "limit:", "noise:", "noise is a key of a rule and a metric"),
        (config, "limit:", "limt:", "sets limt, no key of rule=clipped"),
        (config, None, None, "the class Clipped needs conf/rule/clipped.yaml"),
    ]:
        right = (tmp_path / file).read_text(encoding="utf-8")
        (tmp_path / file).unlink()
        if old:
            (tmp_path / file).write_text(right.replace(old, new), encoding="utf-8")
        assert message in extended_copy().stderr
        (tmp_path / file).write_text(right, encoding="utf-8")
