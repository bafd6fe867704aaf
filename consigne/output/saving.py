"""Writing a run's files to its folder, without harming what is already there."""

import contextlib
import fnmatch
import itertools
import json
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock, Timeout

from consigne.output.earlier import CHECKPOINT, FIGURE, keep, prune, results_in, write_to_disk
from consigne.runtime.errors import InputError, MachineryError

FILE_NAMES = ("schedule.csv", "orders.csv", "schedule.inp", "result.json", "report.html")
UNFINISHED = "unfinished-run"  # the subfolder for a run's drafts, beside an earlier run's results
LOCK, _STAGING = ".consigne-lock", ".saving-"
_held = threading.local()  # each `Reservation` of this thread, by its folder


@dataclass(frozen=True)
class Saved:
    folder: Path
    names: tuple[str, ...]
    earlier: tuple[Path, ...] = ()  # the subfolders to which earlier runs were moved
    obstacle: str = ""  # why `folder` is one within that which was asked for

    @property
    def lines(self) -> list[str]:
        moved = [f"An earlier run's results were moved to {each}." for each in self.earlier]
        figures = fnmatch.filter(self.names, FIGURE)
        shown = ", ".join(name for name in self.names if name not in (CHECKPOINT, *figures))
        if figures:
            shown += f", and {len(figures) // 2} figures as {FIGURE}.svg and {FIGURE}.csv"
        return [*moved, f"Written to {self.folder}: {shown}. {self.obstacle}".rstrip()]


@dataclass
class Reservation:
    """One run's hold on a folder."""

    inputs: list[Path]
    drafts: Path | None = None  # the folder that has this run's, once it has saved any
    earlier: list[Path] = field(default_factory=list)  # the subfolders that its drafts made
    saved: Saved | None = None


def require_writable(
    directory: Path, inputs: Collection[Path], names: Collection[str] = (*FILE_NAMES, CHECKPOINT)
) -> None:
    """Refuse, before any solving, a folder where saving would fail or replace a user's file."""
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
    if own := _users_own(directory, names):
        raise InputError(
            f"The results would overwrite {own}, which is not from an earlier run. "
            "Rename it, or choose another --out."
        )


def json_bytes(document: Mapping[str, object]) -> bytes:
    return (json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


def latest(directory: Path, name: str) -> Path:
    """Find where a run should be resumed from. A draft is always newer than the results."""
    draft = directory / UNFINISHED / name
    if draft.is_file():
        return draft
    return directory if directory.is_file() else directory / name


@contextlib.contextmanager
def reserved(directory: Path, *inputs: Path | None) -> Iterator[Reservation]:
    """Keep other runs out of the folder. The system frees it however this process ends.

    Saving will delete none of the `inputs`. A run that saves nothing leaves no new folder behind.
    """
    held, key = vars(_held), str(directory.resolve())
    paths = [path.resolve() for path in inputs if path]
    if key in held:
        held[key].inputs += paths
        yield held[key]
        return
    require_writable(directory, (), ())
    absent = [each for each in (directory, *directory.parents) if not os.path.exists(each)]
    lock = FileLock(directory.absolute() / LOCK, blocking=False)
    with _as_failure(directory):
        directory.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    try:
        held[key] = Reservation(paths)
        for leftover in directory.glob(f"{_STAGING}*"):  # of a killed run
            shutil.rmtree(leftover, ignore_errors=True)
        yield held[key]
    finally:
        held.pop(key, None)
        with contextlib.suppress(OSError):  # on Windows, the release deletes it
            os.unlink(lock.lock_file)
        lock.release()
        with contextlib.suppress(OSError):  # it is not empty
            for each in absent:
                each.rmdir()


def save_draft(directory: Path, files: Mapping[str, bytes]) -> None:
    """Save what a run has so far, and leave any earlier results in place until it has its own."""
    with reserved(directory) as run, _staged(directory, files) as staging:
        if not run.drafts:
            if killed := results_in(directory / UNFINISHED):
                run.earlier.append(keep(killed, directory, staging))
                _discard(killed)
            run.drafts = directory / UNFINISHED if results_in(directory) else directory
        run.drafts.mkdir(exist_ok=True)
        for name in files:
            with contextlib.suppress(PermissionError):  # another program has the last draft open
                (staging / name).replace(run.drafts / name)


def save_files(directory: Path, files: Mapping[str, bytes], inputs: Collection[Path] = ()) -> Saved:
    """Save a run's results, and move those that were there to a subfolder.

    The folder never holds half a file, nor files of two runs; with the last, it holds them all.
    All are on the disk before any takes its name, so a full disk leaves the old ones as they were.
    If another program holds an old one, as Excel does, they all stay, and the new ones go in a
    folder within.
    """
    if str(directory.resolve()) not in vars(_held):  # a run that holds it has asked already
        require_writable(directory, inputs, files)
    with reserved(directory, *inputs) as run, _staged(directory, files) as staging:
        if own := _users_own(directory, files):
            saved = _set_beside(directory, staging, files, f"{own} is not ours to replace")
        else:
            try:
                saved = Saved(directory, tuple(files), _replace(directory, staging, files, run))
            except PermissionError:
                saved = _set_beside(directory, staging, files, "another program has one open")
        if run.drafts == directory / UNFINISHED:
            _discard(results_in(run.drafts))
        prune(directory, run.inputs, staging)
        saved = replace(saved, earlier=(*saved.earlier, *run.earlier))
        run.drafts, run.earlier, run.saved = None, [], saved
    return saved


def _replace(
    directory: Path, staging: Path, files: Mapping[str, bytes], run: Reservation
) -> tuple[Path, ...]:
    """Put the new files in place of all the old, or of none. Return where the old are kept."""
    old, kept = results_in(directory), []
    killed = [] if run.drafts else results_in(directory / UNFINISHED)
    is_own = run.drafts == directory or {path.name: path.read_bytes() for path in old} == files
    first, *others = files
    moved = []
    try:
        for each in filter(None, ([] if is_own else old, killed)):
            kept.append(keep(each, directory, staging))
        for path in old:
            stays = path.name not in files and path.resolve() in run.inputs
            if path.name != first and not stays:
                path.rename(staging / f"old-{path.name}")
                moved.append(path)
        (staging / first).replace(directory / first)  # the first is replaced in one step
    except OSError:
        for path in reversed(moved):
            (staging / f"old-{path.name}").rename(path)
        for folder in kept:
            folder.rename(staging / folder.name)
        raise
    for name in others:
        (staging / name).replace(directory / name)
    _discard(killed)
    return tuple(kept)


def _set_beside(directory: Path, staging: Path, files: Collection[str], reason: str) -> Saved:
    stem = time.strftime("results-%Y%m%d-%H%M%S")
    names = itertools.chain([stem], (f"{stem}-{k}" for k in itertools.count(2)))
    folder = next(directory / name for name in names if not os.path.lexists(directory / name))
    folder.mkdir()
    for name in files:
        (staging / name).rename(folder / name)
    obstacle = f"The earlier files in {directory} stay where they are, since {reason}."
    return Saved(folder, tuple(files), obstacle=obstacle)


def _users_own(directory: Path, names: Collection[str]) -> Path | None:
    """Find a file that has one of these names, and that no run wrote."""
    present = [directory / name for name in names if (directory / name).exists()]
    ours = results_in(directory) if present else []
    return next((path for path in present if path not in ours), None)


def _discard(drafts: list[Path]) -> None:
    with contextlib.suppress(OSError):  # one is open, or their folder holds more
        for path in reversed(drafts):
            path.unlink()
        if drafts:
            drafts[0].parent.rmdir()


@contextlib.contextmanager
def _staged(directory: Path, files: Mapping[str, bytes]) -> Iterator[Path]:
    """Put the files on the disk in a hidden folder, which is deleted afterwards."""
    with _as_failure(directory):
        directory.mkdir(parents=True, exist_ok=True)  # it may have been deleted during the run
        with tempfile.TemporaryDirectory(
            prefix=_STAGING, dir=directory, ignore_cleanup_errors=True
        ) as staging:
            for name, data in files.items():
                write_to_disk(Path(staging, name), data)
            yield Path(staging)


@contextlib.contextmanager
def _as_failure(directory: Path) -> Iterator[None]:
    """Turn a lock that is taken into bad input, and any other refusal into a failure."""
    try:
        yield
    except Timeout:
        raise InputError(
            f"Another run is writing to {directory}. Choose another --out, or let it end."
        ) from None
    except OSError as error:
        raise MachineryError(f"Cannot write to {directory}: {error.strerror}.") from None
