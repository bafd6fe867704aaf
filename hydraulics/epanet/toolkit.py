"""EPANET 2.3's toolkit, from whichever package has a wheel for this system.

`owa-epanet` has none for Windows or for Python 3.13. There, the same library comes with EPyT, and
is called through ctypes by the declarations in its own header, in the manner of `owa-epanet`.
"""

import ctypes
import importlib.util
import re
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

_LIBRARIES = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
_TYPES: dict[str, Any] = {
    "int": ctypes.c_int,
    "long": ctypes.c_long,
    "double": ctypes.c_double,
    "char": ctypes.c_char_p,
    "EN_Project": ctypes.c_void_p,
}
_LONGEST_TEXT = 256  # bytes, of an ID or a message
_LAST_WARNING = 6  # higher codes are errors


def from_epyt() -> Any:
    """Load the toolkit from EPyT's files. To import EPyT would load pandas and matplotlib."""
    spec = importlib.util.find_spec("epyt")
    if not (spec and spec.origin):
        raise ImportError("EPANET is missing. Install owa-epanet, or else epyt.")
    folder = Path(spec.origin).parent / "libraries"
    library = ctypes.CDLL(str(folder / _LIBRARIES.get(sys.platform, "glnx/libepanet2.so")))
    declared, enumerated = (
        re.sub(r"/\*.*?\*/|//[^\n]*", "", (folder / name).read_text("latin-1"), flags=re.S)
        for name in ("epanet2_2.h", "epanet2_enums.h")
    )
    names: dict[str, Any] = {
        **{name: int(x) for name, x in re.findall(r"EN_(\w+)\s*=\s*(-?\d+)", enumerated)},
        **{name: float(x) for name, x in re.findall(r"#define EN_(\w+) +(-?\d\S*)", enumerated)},
        "doubleArray": _array(ctypes.c_double),
        "intArray": _array(ctypes.c_int),
    }
    for name, parameters in re.findall(r"DLLEXPORT\s+EN_(\w+)\s*\(([^()]*)\)\s*;", declared):
        names[name] = _bound(library, name, parameters.split(","))
    return types.SimpleNamespace(**names)


def _array(kind: Any) -> Callable[[int], Any]:
    def make(size: int) -> Any:
        array = type("Array", (kind * size,), {})()
        array.this = ctypes.addressof(array)
        return array

    return make


def _bound(library: ctypes.CDLL, name: str, parameters: list[str]) -> Callable[..., Any]:
    """Wrap a C function, so that it returns the outputs that its caller gives no pointer for."""
    kinds = [_TYPES.get(x.replace("const", "").replace("*", " ").split()[0]) for x in parameters]
    pointers = ["*" in each for each in parameters]

    def call(*given: Any) -> Any:
        arguments, outputs = list[Any](), list[Any]()
        for k, (kind, is_pointer) in enumerate(zip(kinds, pointers, strict=True)):
            assert kind
            if k >= len(given):
                is_text = kind is ctypes.c_char_p
                outputs.append(ctypes.create_string_buffer(_LONGEST_TEXT) if is_text else kind())
                arguments.append(ctypes.byref(outputs[-1]))
            elif isinstance(given[k], str):
                arguments.append(given[k].encode(errors="surrogateescape"))
            elif is_pointer and isinstance(given[k], int):  # it is given, and given back
                outputs.append(kind(given[k]))
                arguments.append(ctypes.byref(outputs[-1]))
            else:
                arguments.append(given[k] if is_pointer else kind(given[k]))
        code = getattr(library, f"EN_{name}")(*arguments)
        if code > _LAST_WARNING:
            text = ctypes.create_string_buffer(_LONGEST_TEXT)
            library.EN_geterror(code, text, len(text) - 1)
            raise RuntimeError(text.value.decode())
        values = (each.value for each in outputs)
        found = [x.decode(errors="surrogateescape") if isinstance(x, bytes) else x for x in values]
        return found if len(found) > 1 else found[0] if found else None

    return call


try:
    en: Any = importlib.import_module("epanet.toolkit")
except ImportError:
    en = from_epyt()
