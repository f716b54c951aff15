"""A user's code as data: it can be fingerprinted, and reaches workers that share no disk."""

import ast
import importlib
import importlib.util
import inspect
import os
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers.cells.text import read_text
from stein_pipeline.user_models.sampler import describe, is_installed, is_users_file

SCRIPT = "_stein_user_model"  # the module name of a file.py, which so can shadow nothing
MOST_BYTES = 10**7  # bytes in one source file


def collect(reference: str, folder: Path) -> Record:
    """The sources of `file.py:Class` or `package.module:Class`, and of what they import nearby."""
    place, _, name = reference.rpartition(":")
    modules: Record = {}
    if place.endswith(".py"):
        path = (folder / Path(place).expanduser()).resolve()
        entry, roots = SCRIPT, [str(path.parent)]
        modules[SCRIPT] = _source(path)
        _add_imports(modules, SCRIPT, roots)
    elif place == "__main__":
        raise InputError(
            "the workers cannot import the main program. Put the class in a file of its own, and "
            f"write file.py:{name}."
        )
    else:
        entry, top = place, place.partition(".")[0]
        found = PathFinder.find_spec(top, [str(folder), str(Path.cwd())]) if top else None
        found = found or (importlib.util.find_spec(top) if top.isidentifier() else None)
        if found is None:
            raise InputError(
                f"no module '{top}' is beside the config, in this folder or installed."
            )
        roots = _roots(found)
        _add(modules, entry, roots, only=top if is_installed(roots[0]) else "")
    return {"entry": entry, "class": name, "modules": modules}


def docstring(code: Record) -> str:
    """The docstring of the class, if the entry module defines it. No code is run."""
    text = code["modules"].get(code["entry"], {}).get("text", "")
    for node in ast.parse(text).body:
        if isinstance(node, ast.ClassDef) and node.name == code["class"]:
            return ast.get_docstring(node) or ""
    return ""


def home(code: Record) -> Path | None:
    """The folder of the file that holds the class."""
    source = code["modules"].get(code["entry"])
    return Path(source["path"]).parent if source else None


def borrowed(code: Record, loaded: Collection[Path]) -> dict[str, str]:
    """Digests of the other sources that the code imports, apart from installed libraries.

    Those are the ones that its import statements name, and the files that it has `loaded` in any
    other way. Call it once the code has run, as that may extend `sys.path`.
    """
    modules: Record = dict(code["modules"])
    done: set[str] = set()
    while todo := sorted(set(modules) - done):
        done.update(todo)
        for name in (name for module in todo for name in _imports(modules, module)):
            top = name.partition(".")[0]
            if top in code["modules"] or top in sys.stdlib_module_names:
                continue
            with suppress(ImportError, ValueError):
                found = importlib.util.find_spec(top)
                roots = _roots(found) if found else []
                _add(modules, name, [x for x in roots if not is_installed(x)], top)
    digests = {
        f"import {name}": sha256(source["text"].encode()).hexdigest()
        for name, source in modules.items()
        if name not in code["modules"]
    }
    named = {Path(source["path"]).resolve() for source in modules.values()}
    for number, path in enumerate(sorted(set(loaded) - named)):
        digests[f"load {number} {path.name}"] = sha256(path.read_bytes()).hexdigest()
    return digests


def _roots(spec: ModuleSpec) -> list[str]:
    """The folders in which the module or package of this spec lies."""
    return [str(Path(x).parent) for x in spec.submodule_search_locations or [spec.origin or ""]]


def _source(path: Path) -> Record:
    """A source file as a record: its path, its text, and whether it is a package's `__init__`."""
    return {
        "path": str(path),
        "text": read_text(path, MOST_BYTES),
        "package": path.stem == "__init__",
    }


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
        elif any(_leads_to_a_source(stem, parts[depth:]) for stem in stems):  # with no __init__.py
            modules[module] = {"path": str(stems[0] / "__init__.py"), "text": "", "package": True}


def _leads_to_a_source(folder: Path, parts: list[str]) -> bool:
    """Whether the first parts of a dotted name are a module or a package under this folder."""
    stems = (folder.joinpath(*parts[:depth]) for depth in range(1, len(parts) + 1))
    return any(x.with_suffix(".py").is_file() or (x / "__init__.py").is_file() for x in stems)


def _add_imports(modules: Record, module: str, roots: list[str], only: str = "") -> None:
    """Add to `modules` all that `module` imports from under the roots."""
    for name in _imports(modules, module):
        _add(modules, name, roots, only)


def _imports(modules: Record, module: str) -> Iterator[str]:
    """The full name of everything that a module's source imports."""
    source = modules[module]
    try:
        tree = ast.parse(source["text"], source["path"])
    except SyntaxError as error:
        raise InputError(describe(error)) from None
    package = module.split(".")
    if not source["package"]:
        package.pop()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            base += [node.module] if node.module else []
            yield from (".".join([*base, alias.name]) for alias in node.names)


class _Importer(MetaPathFinder, Loader):
    """Imports the modules of the current model from memory."""

    def __init__(self) -> None:
        self.modules: Record = {}
        self.lock = threading.RLock()

    def use(self, modules: Record) -> None:
        """Serve these sources from now on, and forget any modules made from others."""
        if modules != self.modules:
            for name in {*self.modules, *modules} - sys.stdlib_module_names:
                sys.modules.pop(name, None)
            self.modules = modules
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Tell Python's import system whether this module is among the user's stored files."""
        if name not in self.modules or name in sys.stdlib_module_names:
            return None
        source = self.modules[name]
        spec = ModuleSpec(name, self, origin=source["path"])
        spec.has_location = True
        if source["package"]:
            spec.submodule_search_locations = [str(Path(source["path"]).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Run the stored source of a user's module in its namespace."""
        source = self.modules[module.__name__]
        exec(compile(source["text"], source["path"], "exec", dont_inherit=True), vars(module))


class _BesideTheModel(MetaPathFinder):
    """Finds a module that no import statement names in the model's folder, as plain Python would.

    It is asked last, so that no file there shadows a library.
    """

    def __init__(self) -> None:
        self.folder: Path | None = None
        self._found: set[str] = set()

    def use(self, folder: Path | None) -> None:
        """Look in this folder from now on, and forget the modules from any other."""
        if folder != self.folder:
            for name in [x for x in sys.modules if x.partition(".")[0] in self._found]:
                del sys.modules[name]
            self.folder, self._found = folder, set()
        if self not in sys.meta_path:
            sys.meta_path.append(self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if path is not None or self.folder is None:
            return None
        spec = PathFinder.find_spec(name, [str(self.folder)])
        if spec is None:
            return None
        self._found.add(name)
        if spec.submodule_search_locations:  # as a list, or Python would seek them on `sys.path`
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec


class _LoadedFiles:
    """Notes each of the user's source files that Python runs while it `is_watching`."""

    def __init__(self) -> None:
        self.paths: set[Path] = set()
        self.is_watching = False
        sys.addaudithook(self._note)  # which sees a module that is loaded by its path, too

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self.is_watching and event == "exec":
            name = getattr(arguments[0], "co_filename", "")
            if is_users_file(name) and os.path.isfile(name):
                self.paths.add(Path(name).resolve())

    def forget(self) -> None:
        """Drop the modules that came from those files, so that importing one runs it again."""
        for name, module in list(sys.modules.items()):
            file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
            if file and is_users_file(file) and Path(file).resolve() in self.paths:
                del sys.modules[name]
        self.paths = set()


_IMPORTER, _BESIDE_THE_MODEL = _Importer(), _BesideTheModel()
_loaded_files = cache(_LoadedFiles)  # made when first needed, as its hook slows Python a little


@contextmanager
def watching_imports() -> Iterator[set[Path]]:
    """Import a user's code afresh within the block. The set gets each of their files that runs."""
    files = _loaded_files()
    files.forget()
    _IMPORTER.use({})
    _BESIDE_THE_MODEL.use(None)
    files.is_watching = True
    try:
        yield files.paths
    finally:
        files.is_watching = False


def construct(code: Record, arguments: Record) -> Any:
    """An instance of the user's class. This runs their code."""
    with their_errors():
        return _their_class(code)(**arguments)


def takes_text(code: Record, argument: str) -> bool:
    """Whether the constructor annotates this argument as `str`."""
    with their_errors(), watching_imports():  # so that a later watch forgets what this loads
        return is_annotated_as_text(inspect.signature(_their_class(code)), argument)


def is_annotated_as_text(signature: inspect.Signature, argument: str) -> bool:
    parameter = signature.parameters.get(argument)
    return parameter is not None and parameter.annotation in (str, "str")


def _their_class(code: Record) -> Any:
    """Import the user's class from the collected sources."""
    with _IMPORTER.lock:
        _IMPORTER.use(code["modules"])
        _BESIDE_THE_MODEL.use(home(code))
        module = importlib.import_module(code["entry"])
    if not hasattr(module, code["class"]):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        hint = suggest(code["class"], classes)
        raise InputError(f"{module.__file__} has no class '{code['class']}'. {hint}")
    return getattr(module, code["class"])


@contextmanager
def their_errors() -> Iterator[None]:
    """Turn an exception in the user's code into an InputError that names its file and line."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(describe(error)) from error
