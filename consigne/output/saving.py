"""Writing a result's files without harming what is already there."""

import contextlib
import itertools
import json
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from hydraulics.errors import InputError, MachineryError

FILE_NAMES = ("schedule.csv", "orders.csv", "schedule.inp", "result.json", "report.html")
CHECKPOINT = "checkpoint.msgpack"
_STAGING, _LOCK = ".saving-", ".consigne-lock"
_held = threading.local()  # each folder that this thread has reserved, and its fallback


def require_writable(
    directory: Path, inputs: Collection[Path], names: Collection[str] = (*FILE_NAMES, CHECKPOINT)
) -> None:
    """Refuse, before any solving, a folder where saving would fail or would replace an input."""
    existing = next(
        folder for folder in (directory, *directory.absolute().parents) if os.path.exists(folder)
    )
    if not existing.is_dir():
        raise InputError(f"Cannot write results to {directory}: {existing} is not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write results to {directory}: no permission to write in {existing}."
        )
    for path in (directory / name for name in names):
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"The results would overwrite the input {path}. Choose another --out.")
        if path.is_dir():
            raise InputError(f"Cannot write results to {directory}: {path} is a folder.")


def require_no_solve(directory: Path) -> None:
    """Another command's `result.json` and report would replace those of the solve."""
    if (directory / CHECKPOINT).exists():
        raise InputError(f"{directory} holds the results of a solve. Choose another --out.")


def json_bytes(document: Mapping[str, object]) -> bytes:
    """The content of a `result.json`."""
    return (json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


@contextlib.contextmanager
def reserved(directory: Path) -> Iterator[str]:
    """Keep other runs out of the folder. The system frees it however this process ends.

    Yield the name of a new folder within, for files that cannot replace the old ones. It stays the
    same while the folder is reserved, so that a run's checkpoints and results stay together.
    """
    held, key = vars(_held), str(directory.resolve())
    with _as_failure(directory):
        directory.mkdir(parents=True, exist_ok=True)
    if key in held:
        yield held[key]
        return
    try:
        handle, is_ours = _locked(directory)
    except (BlockingIOError, FileExistsError):
        raise InputError(
            f"Another run is writing to {directory}. Choose another --out, or let it end."
        ) from None
    try:
        held[key] = _unused_name(directory)
        for leftover in directory.glob(f"{_STAGING}*") if is_ours else ():  # of a killed run
            shutil.rmtree(leftover, ignore_errors=True)
        yield held[key]
    finally:
        held.pop(key, None)
        os.close(handle)


def _unused_name(directory: Path) -> str:
    name = time.strftime("results-%Y%m%d-%H%M%S")
    names = itertools.chain([name], (f"{name}-{k}" for k in itertools.count(2)))
    return next(each for each in names if not os.path.lexists(directory / each))


def _locked(directory: Path) -> tuple[int, bool]:
    """A handle to close afterwards, and whether it holds a lock."""
    if sys.platform == "win32":  # which locks no folder, but deletes this file once it is closed
        with contextlib.suppress(OSError):  # one that a power cut left; an open one stays
            open(directory / _LOCK, "rb").close()
            (directory / _LOCK).unlink()
        return os.open(directory / _LOCK, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY), True
    import fcntl

    handle = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        raise
    except OSError:  # some network file systems lock nothing
        return handle, False
    return handle, True


def save_files(directory: Path, files: Mapping[str, bytes]) -> Path:
    """The folder never holds half a file, nor files of two runs; with the last, it holds them all.

    All are on the disk before any takes its name, so a full disk leaves the old ones as they were.
    If another program holds an old one, as Excel does, they all stay, and the new ones go in a
    folder within. Return the folder that has them.
    """
    with (
        reserved(directory) as fallback,
        _as_failure(directory),
        tempfile.TemporaryDirectory(prefix=_STAGING, dir=directory) as staging,
    ):
        for name, data in files.items():
            with open(Path(staging, name), "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        if _replaced(directory, Path(staging), list(files)):
            return directory
        return save_files(directory / fallback, files)


def written_line(asked: Path, used: Path, names: Collection[str]) -> str:
    held = f" The earlier files in {asked} are kept, since another program has one open."
    return f"Written to {used}: {', '.join(names)}." + held * (used != asked)


def _replaced(directory: Path, staging: Path, names: list[str]) -> bool:
    """If it cannot replace them all, it replaces none."""
    moved = []
    try:
        for name in (x for x in names[:0:-1] if os.path.lexists(directory / x)):
            (directory / name).rename(staging / f"old-{name}")
            moved.append(name)
        (staging / names[0]).replace(directory / names[0])  # the first is replaced in one step
    except PermissionError:
        for name in reversed(moved):
            (staging / f"old-{name}").rename(directory / name)
        return False
    for name in names[1:]:
        (staging / name).replace(directory / name)
    return True


@contextlib.contextmanager
def _as_failure(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MachineryError(f"Cannot write to {directory}: {error.strerror}.") from None
