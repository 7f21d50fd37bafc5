"""Refuses models that would give wrong answers: stale ones, and a mix of two trainings."""

from collections.abc import Mapping
from pathlib import Path

from runtime.graph.validation import BACKEND, INPUT, Graph


def check_one_training(graph: Graph) -> None:
    """A model of another folder, or one that a setting names, was chosen on purpose."""
    first: dict[Path, tuple[Path, str]] = {}
    for name, node in graph.learners().items():
        if not isinstance(node.model, Path) or f"{name}.model" in graph.file.settings:
            continue
        path, training = node.model, node.stored.training
        other, its_training = first.setdefault(path.parent.resolve(), (path, training))
        if training != its_training:
            raise graph.file.error(
                ("nodes", name, "model"),
                f"{name}.model: {path.name} and {other.name} in {path.parent} come from different "
                "trainings, so the answers would be wrong; run `runtime train` again, or keep a "
                "model that you mean to mix in another folder",
            )


def check_models(graph: Graph, backend: str | None = "host") -> None:
    """Refuse a model whose input has changed since training. With None, any back end will do."""
    for name, node in reversed(graph.learners().items()):
        if not (then := node.stored.upstream):
            continue  # made by hand, or imported
        if changes := _changes(graph, graph.nodes[name].inputs, then):
            cause = f"other settings ({'; '.join(changes)})"
            flags = ""
        elif backend and then.get(BACKEND, backend) != backend:
            cause = f"another back end ({then[BACKEND]}, and this is {backend})"
            flags = " with this --backend and --device, or none for the host"
        else:
            continue
        raise graph.file.error(
            ("nodes", name, "model"),
            f"'{name}' was trained on {cause}, so its answers would be wrong; "
            f"run `runtime train` again{flags}",
        )


def _changes(graph: Graph, inputs: tuple[str, ...], then: Mapping[str, str]) -> list[str]:
    now, nodes = graph.upstream(inputs), graph.ancestors(inputs)
    old_nodes = [key.removesuffix(".in") for key in then if key.endswith(".in")]
    if len(old_nodes) != len(nodes):
        return [f"it read {', '.join(old_nodes) or INPUT}, and now {', '.join(nodes) or INPUT}"]
    gone, new = [n for n in old_nodes if n not in nodes], [n for n in nodes if n not in old_nodes]
    then = _renamed(then, dict(zip(gone, new, strict=True)))
    # A parameter that is newer than the model had its default then.
    stated = {f"{n}.{key}" for n in nodes for key in graph.nodes[n].node.model_fields_set}
    timed = graph.ancestors(
        source
        for n in nodes
        if not graph.nodes[n].node.is_framewise
        for source in graph.nodes[n].inputs
    )
    free = {f"{n}.{key}" for n in nodes if n not in timed for key in graph.nodes[n].node.pacing}
    return [
        f"{key} was {then.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in {**then, **now}
        if key not in (BACKEND, *free)
        and then.get(key) != now.get(key)
        and (key in then or key in stated or key.startswith(f"{INPUT}."))
    ]


def _renamed(settings: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
    """A node with a new name and the same settings still gives the same features."""
    renamed = {}
    for setting, value in settings.items():
        node, dot, key = setting.rpartition(".")
        if key == "in":
            value = ", ".join(names.get(source, source) for source in value.split(", "))
        renamed[names.get(node, node) + dot + key] = value
    return renamed
