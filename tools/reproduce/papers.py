"""Finds a paper's subpackage by name: `one-spike` is `tools.reproduce.one_spike`."""

import importlib
import pkgutil
from collections.abc import Callable

import tools.reproduce
from runtime.errors import InputError, suggest
from tools.reproduce.report import Report, Settings


def paper_names() -> list[str]:
    modules = pkgutil.iter_modules(tools.reproduce.__path__)
    return sorted(module.name.replace("_", "-") for module in modules if module.ispkg)


def find_paper(name: str) -> Callable[[Settings], Report]:
    if name not in paper_names():
        raise InputError(f"no paper is called '{name}'; {suggest(name, paper_names())}")
    return importlib.import_module(f"tools.reproduce.{name.replace('-', '_')}").run
