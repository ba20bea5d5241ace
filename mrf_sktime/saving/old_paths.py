"""Answers pickle's imports of the module paths that saved files name, but the package has left."""

import sys
from collections.abc import Mapping
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class OldPathFinder(MetaPathFinder, Loader):
    """Makes a former module when it is imported. Python asks it last, so a real one wins."""

    def __init__(self, contents: dict[str, dict[str, Any]]) -> None:
        self.contents = contents  # by the module's name

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_package = any(name.startswith(f"{fullname}.") for name in self.contents)
        if is_package or fullname in self.contents:
            return ModuleSpec(fullname, self, is_package=is_package)
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, target in self.contents.get(module.__name__, {}).items():
            vars(module).setdefault(name, target)


def serve_old_paths(targets: Mapping[str, Any]) -> None:
    """Let pickle find objects at paths below ``mrf_sktime``, once all of that has been imported."""
    finder = OldPathFinder({})
    for path, target in targets.items():
        module, _, name = f"mrf_sktime.{path}".rpartition(".")
        finder.contents.setdefault(module, {})[name] = target
    for module in finder.contents.keys() & sys.modules.keys():  # it stayed, but lost the name
        finder.exec_module(sys.modules[module])
    sys.meta_path.append(finder)
