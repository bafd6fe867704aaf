"""Writing a result's files without harming what is already there."""

import contextlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from hydraulics.errors import InputError, MachineryError

FILE_NAMES = ("schedule.csv", "schedule.inp", "result.json", "report.html")
CHECKPOINT = "checkpoint.msgpack"
_STAGING = ".saving-"
_held = threading.local()  # the folders that this thread has reserved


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


@contextlib.contextmanager
def reserved(directory: Path) -> Iterator[None]:
    """Keep other runs out of the folder. The system frees it however this process ends."""
    held, key = vars(_held), str(directory.resolve())
    with _as_failure(directory):
        directory.mkdir(parents=True, exist_ok=True)
    if key in held or sys.platform == "win32":
        yield
        return
    import fcntl

    held[key] = handle = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {directory}. Choose another --out, or let it end."
            ) from None
        except OSError:  # some network file systems lock nothing
            pass
        else:
            for leftover in directory.glob(f"{_STAGING}*"):  # of a run that was killed
                shutil.rmtree(leftover, ignore_errors=True)
        yield
    finally:
        os.close(held.pop(key))


def save_files(directory: Path, files: Mapping[str, bytes]) -> None:
    """The folder never holds half a file, nor files of two runs; with the last, it holds them all.

    All are on the disk before any takes its name, so a full disk leaves the old ones as they were.
    """
    with (
        reserved(directory),
        _as_failure(directory),
        tempfile.TemporaryDirectory(prefix=_STAGING, dir=directory) as staging,
    ):
        for name, data in files.items():
            with open(Path(staging, name), "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for name in list(files)[:0:-1]:  # the first is replaced in one step
            (directory / name).unlink(missing_ok=True)
        for name in files:
            Path(staging, name).replace(directory / name)


@contextlib.contextmanager
def _as_failure(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MachineryError(f"Cannot write to {directory}: {error.strerror}.") from None
