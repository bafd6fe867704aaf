"""Frozen dataclasses to msgpack and back. The receiver names the type; the bytes never do."""

import dataclasses
import functools
import types
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import msgpack
import numpy as np

Message = TypeVar("Message")
_Reader = Callable[[Any], Any]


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
    return [getattr(value, field.name) for field in dataclasses.fields(value)]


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
    if origin is dict:
        value = _reader(arguments[1])
        return lambda plain: {key: value(item) for key, item in plain.items()}
    if origin is tuple and arguments[-1] is Ellipsis:
        member = _reader(arguments[0])
        return lambda plain: tuple(map(member, plain))
    if origin is tuple:
        return _record(lambda *members: members, arguments)
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        members = tuple(hints[field.name] for field in dataclasses.fields(kind))
        return _record(typing.cast(Any, kind), members)
    return kind  # a number, a string, bytes or an enumeration


def _record(build: Callable[..., object], kinds: tuple[Any, ...]) -> _Reader:
    readers = [_reader(kind) for kind in kinds]
    return lambda plain: build(*(read(item) for read, item in zip(readers, plain, strict=True)))
