"""A user's code as data: it can be fingerprinted, and reaches workers that share no disk."""

import ast
import importlib
import importlib.util
import inspect
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers.text import read_text
from stein_pipeline.user_models.sampler import describe

SCRIPT = "_stein_user_model"  # the module name of a file.py, which so can shadow nothing
LIMIT = 10**7  # bytes in one source file


def collect(reference: str, folder: Path) -> Record:
    """The sources of `file.py:Class` or `package.module:Class`, and of what they import nearby."""
    place, _, name = reference.rpartition(":")
    modules: Record = {}
    if place.endswith(".py"):
        path = (folder / Path(place).expanduser()).resolve()
        entry, roots = SCRIPT, [str(path.parent)]
        modules[SCRIPT] = _source(path)
        _add_imports(modules, SCRIPT, roots)
    else:
        entry, top = place, place.partition(".")[0]
        found = PathFinder.find_spec(top, [str(folder), str(Path.cwd())]) if top else None
        found = found or (importlib.util.find_spec(top) if top.isidentifier() else None)
        if found is None:
            raise InputError(
                f"no module '{top}' is beside the config, in this folder or installed."
            )
        places = found.submodule_search_locations or [found.origin or ""]
        roots = [str(Path(place).parent) for place in places]
        _add(modules, entry, roots, only=top if "site-packages" in roots[0] else "")
    return {"entry": entry, "class": name, "modules": modules}


def _source(path: Path) -> Record:
    return {"path": str(path), "text": read_text(path, LIMIT), "package": path.stem == "__init__"}


def _add(modules: Record, name: str, roots: list[str], only: str = "") -> None:
    """Add a module and its parents, where they are Python sources under the roots."""
    parts = name.split(".")
    if parts[0] == "stein_pipeline" or (only and parts[0] != only):
        return
    for depth in range(1, len(parts) + 1):
        module = ".".join(parts[:depth])
        stems = [Path(root, *parts[:depth]) for root in roots]
        files = [x for stem in stems for x in (stem / "__init__.py", stem.with_suffix(".py"))]
        path = next((file for file in files if file.is_file()), None)
        if module in modules:
            continue
        if path:
            modules[module] = _source(path)
            _add_imports(modules, module, roots, only)
        elif any(stem.joinpath(*parts[depth:]).with_suffix(".py").is_file() for stem in stems):
            modules[module] = {"path": str(stems[0] / "__init__.py"), "text": "", "package": True}


def _add_imports(modules: Record, module: str, roots: list[str], only: str = "") -> None:
    source = modules[module]
    try:
        tree = ast.parse(source["text"], source["path"])
    except SyntaxError as error:
        raise InputError(describe(error)) from None
    package = module.split(".")[: None if source["package"] else -1]
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            base += [node.module] if node.module else []
            names = [".".join([*base, alias.name]) for alias in node.names]
        for name in names:
            _add(modules, name, roots, only)


class _Importer(MetaPathFinder, Loader):
    """Imports the modules of the current model from memory."""

    def __init__(self) -> None:
        self.modules: Record = {}
        self.lock = threading.RLock()

    def use(self, modules: Record) -> None:
        if modules != self.modules:
            for name in {*self.modules, *modules} - sys.stdlib_module_names:
                sys.modules.pop(name, None)
            self.modules = modules
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.modules or name in sys.stdlib_module_names:
            return None
        source = self.modules[name]
        spec = ModuleSpec(name, self, origin=source["path"])
        spec.has_location = True
        if source["package"]:
            spec.submodule_search_locations = [str(Path(source["path"]).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.modules[module.__name__]
        exec(compile(source["text"], source["path"], "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()


def construct(code: Record, arguments: Record) -> Any:
    """An instance of the user's class. This runs their code."""
    with _their_errors():
        return _their_class(code)(**arguments)


def takes_text(code: Record, argument: str) -> bool:
    """Whether the constructor annotates this argument as `str`."""
    with _their_errors():
        parameter = inspect.signature(_their_class(code)).parameters.get(argument)
    return parameter is not None and parameter.annotation in (str, "str")


def _their_class(code: Record) -> Any:
    with _IMPORTER.lock:
        _IMPORTER.use(code["modules"])
        module = importlib.import_module(code["entry"])
    if not hasattr(module, code["class"]):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        hint = suggest(code["class"], classes)
        raise InputError(f"{module.__file__} has no class '{code['class']}'. {hint}")
    return getattr(module, code["class"])


@contextmanager
def _their_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(describe(error)) from error
