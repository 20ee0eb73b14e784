"""Runs the firmware's own source under CPython, with the names that MicroPython would supply."""

import ast
import builtins as host_builtins
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import patchecg_device
from patchecg_device import front_ends
from patchecg_sim import _viper

PACKAGE = patchecg_device.__name__
SOURCES = Path(patchecg_device.__file__).parent


def _same(value: object) -> object:
    return value


def _nothing(*_: object) -> None:
    pass


_MICROPYTHON = SimpleNamespace(
    const=_same,
    viper=_same,
    native=_same,
    heap_lock=_nothing,
    heap_unlock=_nothing,
    kbd_intr=_nothing,
    alloc_emergency_exception_buf=_nothing,
    schedule=lambda function, argument: function(argument),
)
_CASTS = {"ptr": _same, "ptr8": _same, "ptr16": _same, "ptr32": _same, "uint": lambda value: value & 0xFFFFFFFF}


@functools.lru_cache(maxsize=256)
def _compile(source: str, filename: str, check_overflow: bool) -> CodeType:
    tree = ast.parse(source, filename)
    return compile(_viper.add_checks(tree) if check_overflow else tree, filename, "exec")


class Firmware:
    """A private copy of the firmware's modules, as after a power-up. ``sys.modules`` is left alone.

    ``modules`` and ``builtins`` stand in for those of the same names, such as ``machine`` and ``open``.
    With ``check_overflow``, a kernel raises as soon as a value leaves 32 bits or an index leaves its buffer.
    ``files`` are further modules, by their names, that can be imported as though they were on the board.
    """

    def __init__(
        self,
        modules: Mapping[str, object] | None = None,
        builtins: Mapping[str, object] | None = None,
        check_overflow: bool = False,
        files: Mapping[str, Path] | None = None,
    ) -> None:
        self._modules: dict[str, Any] = {"micropython": _MICROPYTHON, **(modules or {})}
        self._builtins = {
            **vars(host_builtins),
            **_CASTS,
            **_viper.CHECKS,
            "__import__": self._import,
            **(builtins or {}),
        }
        self._check_overflow = check_overflow
        self._files = files or {}

    def load(self, name: str) -> Any:
        """Import one of the firmware's modules, by its dotted name."""
        if name in self._modules:
            return self._modules[name]
        parent_name, _, leaf = name.rpartition(".")
        parent = self.load(parent_name) if parent_name else None
        if name in self._modules:
            return self._modules[name]
        path = self._files.get(name) or _source_path(name)
        if not path.is_file():
            raise ImportError(f"no module named {name!r}")
        module = self._modules[name] = ModuleType(name)
        try:
            self._execute(module, path.read_text(encoding="utf-8-sig"), str(path))
        except BaseException:
            del self._modules[name]
            raise
        if parent:
            setattr(parent, leaf, module)
        return module

    def run(self, source: str) -> None:
        """Run a script, as a board runs main.py."""
        self._execute(ModuleType("__main__"), source, "<script>")

    def _execute(self, module: ModuleType, source: str, filename: str) -> None:
        vars(module)["__builtins__"] = self._builtins
        exec(_compile(source, filename, self._check_overflow), vars(module))

    def _import(
        self, name: str, _globals: object = None, _locals: object = None, fromlist: Sequence[str] = (), _level: int = 0
    ) -> Any:
        top = name.partition(".")[0]
        if name in self._files:
            return self.load(name)
        if top != PACKAGE:
            return self._modules[name] if name in self._modules else __import__(name, fromlist=fromlist or ())
        module = self.load(name)
        for item in fromlist or ():
            if not hasattr(module, item):
                self.load(f"{name}.{item}")
        return module if fromlist else self.load(top)


def _source_path(name: str) -> Path:
    package, _, leaf = name.rpartition(".")
    if package == front_ends.__name__:
        paths = [Path(folder, f"{leaf}.py") for folder in front_ends.__path__]
        return next((path for path in paths if path.is_file()), paths[0])
    path = SOURCES.joinpath(*name.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
