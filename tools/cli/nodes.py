"""`runtime nodes`."""

import inspect
from typing import TYPE_CHECKING, Annotated

import typer

from runtime.errors import InputError, notice, suggest
from tools import tables

if TYPE_CHECKING:
    from runtime.node import Node

_INTRODUCTION = """# Nodes

`runtime nodes --markdown` writes this page, and `runtime nodes TYPE` prints a node's equations and
its full description. In a graph, a node's parameters follow its type and its input:

```yaml
encoder: {type: adm, in: input, delta: 0.1}
```

Each parameter's default is in brackets. A node works in float32 unless other types are named."""
_HEADINGS = ("parameter", "default", "meaning")


def nodes(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]", help="One type, in full.")] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page.")] = False,
) -> None:
    """List the node types, or describe one."""
    from runtime.graph.registry import node_type, node_type_names

    names = node_type_names()
    if name and name not in names:
        raise InputError(f"unknown node type '{name}'; {suggest(name, names)}")
    types = {}
    for each in [name] if name else names:
        try:
            types[each] = node_type(each)
        except InputError as error:
            if name:
                raise
            notice(f"'{each}' is left out: {error}")
    if markdown:
        print(_INTRODUCTION)
        print(*(_markdown(each, kind, types) for each, kind in types.items()), sep="\n")
    elif name:
        kind = types[name]
        rows = [_HEADINGS, *_parameters(kind)]
        print(
            f"{name}: {_ports(kind)}",
            _doc(kind),
            tables.table(rows, left=3),
            _example(name, kind),
            sep="\n\n",
        )
    else:
        rows = [(each, _ports(kind), _summary(kind)) for each, kind in types.items()]
        print(tables.table(rows, left=3))


def _doc(kind: "type[Node]") -> str:
    return inspect.cleandoc(kind.__doc__ or "")


def _summary(kind: "type[Node]") -> str:
    return _doc(kind).partition("\n")[0]


def _ports(kind: "type[Node]") -> str:
    emits = dict.fromkeys(map(kind.model_construct().output_kind, kind.accepts))
    types = f", in {' or '.join(kind.types)}" if kind.types != ("float32",) else ""
    return f"{' or '.join(kind.accepts)} → {' or '.join(emits)}{types}"


def _example(name: str, kind: "type[Node]") -> str:
    return f"name: {{type: {name}, in: source, {getattr(kind, 'example', '...')}}}"


def _parameters(kind: "type[Node]") -> list[tuple[str, str, str]]:
    fields = sorted(kind.model_fields.items(), key=lambda item: item[0] == "model")
    return [
        (
            key,
            "required"
            if field.is_required()
            else "none"
            if field.default is None
            else str(field.default),
            field.description or "",
        )
        for key, field in fields
    ]


def _markdown(name: str, kind: "type[Node]", types: "dict[str, type[Node]]") -> str:
    rows = _parameters(kind)
    parts = [f"\n## {name}", f"{_summary(kind)} ({_ports(kind)})"]
    for other, base in types.items():
        if base in kind.__bases__:
            shared = _parameters(base)
            keys = ", ".join(f"`{row[0]}`" for row in rows if row in shared)
            parts.append(f"These are as in [`{other}`](#{other}): {keys}.")
            rows = [row for row in rows if row not in shared]
    parts.append("\n".join(f"- `{key}` ({default}): {text}" for key, default, text in rows))
    if example := getattr(kind, "example", ""):
        parts.append(f"Example: `{example}`")
    return "\n\n".join(parts)
