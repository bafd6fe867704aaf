"""Writing a result's files without harming what is already there."""

import os
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path

from hydraulics.errors import InputError

FILE_NAMES = ("schedule.csv", "schedule.inp", "result.json", "report.html")


def require_writable(
    directory: Path, inputs: Collection[Path], names: Collection[str] = FILE_NAMES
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
        if path.resolve() in inputs:
            raise InputError(f"The results would overwrite the input {path}. Choose another --out.")
        if path.is_dir():
            raise InputError(f"Cannot write results to {directory}: {path} is a folder.")


def save_files(directory: Path, files: Mapping[str, bytes]) -> None:
    """All are written out before any takes its name, so a full disk leaves the old ones whole."""
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".saving-", dir=directory) as staging:
        for name, data in files.items():
            Path(staging, name).write_bytes(data)
        for name in files:
            Path(staging, name).replace(directory / name)
