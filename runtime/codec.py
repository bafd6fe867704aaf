"""Frozen dataclasses to msgpack and back. The receiver names the type; the bytes never do."""

import dataclasses
import functools
import importlib
import pkgutil
import types
import typing
from abc import ABC
from collections.abc import Callable
from typing import Any, Self, TypeVar

import msgpack
import numpy as np

Message = TypeVar("Message")
_Reader = Callable[[Any], Any]


class Tagged(ABC):  # noqa: B024
    """A base whose dataclasses travel with the names of their kinds.

    Each kind is in a module beside the base's own, where any process can find it.
    """

    @classmethod
    @functools.cache
    def kinds(cls) -> dict[str, type[Self]]:
        package = importlib.import_module(cls.__module__.rpartition(".")[0])
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
        return {kind.__name__: kind for kind in sorted(cls.__subclasses__(), key=str)}


def pack(message: object) -> bytes:
    return msgpack.packb(message, default=_plain)


def unpack(kind: type[Message], data: bytes) -> Message:
    return _reader(typing.cast(Any, kind))(msgpack.unpackb(data))


def prepare_to_unpack(*kinds: Any) -> None:
    """Do now what the first message of each of these types would have to wait for."""
    for kind in kinds:
        _reader(kind)


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    members = [getattr(value, field.name) for field in dataclasses.fields(value)]
    return [type(value).__name__, members] if isinstance(value, Tagged) else members


def _array(plain: list[Any]) -> np.ndarray:
    kind, shape, data = plain
    return np.frombuffer(data, kind).reshape(shape).copy()


@functools.cache
def _reader(kind: Any) -> _Reader:
    """The function that rebuilds a value of this type from what msgpack unpacks."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is np.ndarray:
        return _array
    if origin in (types.UnionType, typing.Union):
        (present,) = (_reader(member) for member in arguments if member is not types.NoneType)
        return lambda plain: None if plain is None else present(plain)
    if origin is typing.Literal:
        return str
    if origin is dict:
        value = _reader(arguments[1])
        return lambda plain: {key: value(item) for key, item in plain.items()}
    if origin is tuple and arguments[-1] is Ellipsis:
        member = _reader(arguments[0])
        return lambda plain: tuple(map(member, plain))
    if origin is tuple:
        return _record(lambda *members: members, arguments)
    if Tagged in getattr(kind, "__bases__", ()):
        return lambda plain: _reader(kind.kinds()[plain[0]])(plain[1])
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        names, build = [field.name for field in dataclasses.fields(kind)], typing.cast(Any, kind)
        members = tuple(hints[name] for name in names)
        return _record(lambda *values: build(**dict(zip(names, values, strict=True))), members)
    return kind  # a number, a string, bytes or an enumeration


def _record(build: Callable[..., object], kinds: tuple[Any, ...]) -> _Reader:
    readers = [_reader(kind) for kind in kinds]
    return lambda plain: build(*(read(item) for read, item in zip(readers, plain, strict=True)))
