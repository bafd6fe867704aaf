"""The steps of the method that can be replaced: by a module of ours, or by the user's own code.

A user's code travels inside its `Variant`, so no other machine needs a copy of the file.
"""

import hashlib
import importlib
import os
import pkgutil
import sys
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from consigne.runtime.errors import InputError, VariantError, require_known


@dataclass(frozen=True)
class Seam:
    """One replaceable step."""

    option: str  # the flag that chooses its variant
    package: str  # which has a module for each variant of ours
    function: str  # that every variant defines

    def chosen(self, value: object) -> "Variant":
        """Return the variant that a name, a path or a function stands for."""
        if isinstance(value, Variant):
            return value
        if callable(value):
            return self._of_function(value)
        if not isinstance(value, str | os.PathLike):
            kind = type(value).__name__
            raise InputError(f"{self.option} should be a name, a path or a function, not {kind}.")
        if names_a_file(value):
            return self._of_file(Path(value))
        folders = importlib.import_module(self.package).__path__
        known = [module.name for module in pkgutil.iter_modules(folders)]
        require_known(str(value), known, "choice", self.option)
        return Variant(self, str(value))

    def _of_file(self, path: Path) -> "Variant":
        try:
            variant = Variant(self, str(path), source=path.read_bytes())
        except OSError as error:
            raise InputError(f"{self.option}: cannot read {path}: {error.strerror}.") from None
        if not variant.defines(self.function):
            raise InputError(f"{self.option}: {path} should define a function {self.function}.")
        return variant

    def _of_function(self, function: Callable[..., object]) -> "Variant":
        name = getattr(function, "__name__", type(function).__name__)
        try:
            variant = Variant(self, name, pickled=_pickled(function))
        except Exception as error:
            raise InputError(
                f"{self.option}: {name} cannot be sent to another process: {error}. "
                "Put it in a .py file, and give that file's path."
            ) from None
        vars(variant)["_members"] = {self.function: function}  # this process needs no copy
        return variant


@dataclass(frozen=True)
class Variant:
    seam: Seam
    name: str  # of our module, of the user's file, or of their function
    source: bytes | None = None  # the content of that file
    pickled: bytes | None = None  # that function

    def __str__(self) -> str:
        return self.name

    @property
    def is_ours(self) -> bool:
        return self.source is None and self.pickled is None

    @property
    def identity(self) -> str:
        """Text that changes whenever the user's code does."""
        if self.is_ours:
            return self.name
        return hashlib.sha256(self.source or self.pickled or b"").hexdigest()

    def defines(self, function: str) -> bool:
        return callable(self._members.get(function))

    def __call__(self, *arguments: object) -> Any:
        member = self._members[self.seam.function]
        return member(*arguments) if self.is_ours else self._guarded(member, *arguments)

    def refusal(self, reason: str) -> VariantError:
        """Return the error for a result that cannot be used. `reason` begins with a verb."""
        return VariantError(f"{self.seam.option}: {self._place()}: {self.seam.function} {reason}.")

    @cached_property
    def _members(self) -> dict[str, Any]:
        if self.pickled is not None:
            return {self.seam.function: self._guarded(cloudpickle.loads, self.pickled)}
        if self.source is None:
            return vars(importlib.import_module(f"{self.seam.package}.{self.name}"))
        module = types.ModuleType(f"consigne_variant_{self.identity[:12]}")
        module.__file__, sys.modules[module.__name__] = self.name, module
        self._guarded(exec, self._guarded(compile, self.source, self.name, "exec"), vars(module))
        return vars(module)

    def _guarded(self, work: Callable[..., Any], *arguments: object) -> Any:
        """Turn an exception in the user's code into bad input, with their file and line."""
        try:
            return work(*arguments)
        except (Exception, SystemExit) as error:
            lines = [
                frame.lineno
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == self._file
            ]
            text = str(error)
            if isinstance(error, SyntaxError) and error.filename == self._file:
                lines, text = [error.lineno], error.msg
            place = self._place(lines[-1] if lines else None)
            reason = f"{type(error).__name__}: {text}"
            raise VariantError(f"{self.seam.option}: {place}: {reason}") from error

    @property
    def _code(self) -> types.CodeType | None:
        """The code of the seam's function, once it has been loaded."""
        return getattr(vars(self).get("_members", {}).get(self.seam.function), "__code__", None)

    @property
    def _file(self) -> str:
        return self._code.co_filename if self._code and self.source is None else self.name

    def _place(self, line: int | None = None) -> str:
        """Name the file, with this line or else the first line of the seam's function."""
        if line is None and self._code and self._code.co_filename == self._file:
            line = self._code.co_firstlineno
        return f"{self._file}, line {line}" if line else self._file


def names_a_file(value: object) -> bool:
    return isinstance(value, os.PathLike) or str(value).lower().endswith(".py")


def _pickled(function: Callable[..., object]) -> bytes:
    """Pickle a function with what it uses of its own module, which a node may not have."""
    module = sys.modules.get(getattr(function, "__module__", ""))
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        return bytes(cloudpickle.dumps(function))
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    finally:
        cloudpickle.unregister_pickle_by_value(module)
