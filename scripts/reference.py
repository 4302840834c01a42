"""Write docs/reference.md from the docstrings, and docs/keys.md from what the choices declare."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import amem_torch
from amem_torch.core.components import Component
from amem_torch.metrics.base import COMMON_COLUMNS, Metric
from amem_torch.results.schema import GROUPS, as_text
from amem_torch.sweep.configs import Configs, defaults

_MADE = "`make reference` writes this page from {}."


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def _signature(name: str, member: Any) -> str:
    signature = inspect.signature(member)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return name + str(inspect.Signature(plain))


def _as_markdown(doc: str) -> Iterator[str]:
    for part in doc.split("\n\n"):
        title, _, body = part.partition(":\n")
        body = textwrap.dedent(body)
        if title == "Example":
            yield f"```pycon\n{body}\n```"
        elif title in ("Args", "Attributes", "Raises"):
            yield re.sub(r"^(\S[^:]*):", r"- `\1`:", body, flags=re.MULTILINE).replace(
                "\n    ", "\n  "
            )
        else:
            yield f"{title}: {body}" if title == "Returns" else part


def _entry(level: str, name: str, member: Any) -> Iterator[str]:
    yield f"{level} {name}"
    if inspect.isroutine(member) or member is amem_torch.Memory or name.startswith("rules."):
        yield f"`{_signature(name, member)}`"
    yield from _as_markdown(inspect.getdoc(member) or "")


def library_page() -> str:
    parts = ["# Python reference", _MADE.format("the docstrings")]
    for name in amem_torch.__all__:
        member = getattr(amem_torch, name)
        if inspect.ismodule(member):
            parts += _entry("##", name, member)
            for inner in filter(str.islower, member.__all__):
                parts += _entry("###", f"{name}.{inner}", getattr(member, inner))
        elif callable(member):
            parts += _entry("##", name, member)
        if member is amem_torch.Memory:
            for inner, value in vars(member).items():
                if inner[0] != "_" and getattr(value, "__doc__", None):
                    parts += _entry("###", f"{name}.{inner}", getattr(member, inner))
    return "\n\n".join(parts) + "\n"


def _default(kind: type[Component], key: str) -> str:
    return f"`{as_text(kind.defaults()[key]) or 'null'}`"


def keys_page() -> str:
    parts = ["# Choices, keys and columns", _MADE.format("what each choice declares")]
    parts[-1] += " [The model](model.md) has the exact definitions."
    for group, kind in GROUPS.items():
        rows, keys = [], dict(kind.declared())
        for name, choice in kind.built_in().items():
            own = {k: v for k, v in Configs().choice(group, name).items() if k != group}
            said = (f"`{k}{'=' * (v is not None)}{as_text(v)}`" for k, v in own.items())
            mark = " (default)" * (name == defaults()[group])
            rows.append([f"`{name}`{mark}", choice.summary(), " ".join(said)])
            keys |= choice.declared()
        every = {k: f" (any choice; default {_default(kind, k)})" for k in kind.declared()}
        meanings = ([f"`{k}`", key.meaning + every.get(k, "")] for k, key in keys.items())
        parts += [f"## {group}", _table(["Choice", "What it is", "Keys and defaults"], rows)]
        parts.append(_table(["Key", "Meaning"], meanings))
    owners = {f"`{name}`": metric.columns for name, metric in Metric.built_in().items()}
    columns = (
        [owner, f"`{name}`", column.meaning]
        for owner, declared in (owners | {"any": COMMON_COLUMNS}).items()
        for name, column in declared.items()
    )
    parts += ["## Columns", _table(["Metric", "Column", "Meaning"], columns)]
    return "\n\n".join(parts) + "\n"


PAGES = {"reference.md": library_page, "keys.md": keys_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (Path(__file__).parents[1] / "docs" / file).write_text(page(), encoding="utf-8")
