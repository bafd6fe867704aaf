"""What it takes to get into a cluster: an address that answers, and its token."""

import os
import secrets
import socket
from pathlib import Path
from urllib.parse import urlsplit

from consigne.runtime.errors import InputError, MachineryError

_CONNECTING = 4.0  # s for an address to take a connection
_TOKEN_LENGTHS = range(16, 1025)  # characters


def require_access(address: str, token_file: Path | None) -> None:
    """Check the token and the address at once, where Ray would go on trying for minutes."""
    if token_file:
        read_token(token_file)
    if address != "auto":
        route_to(address)


def route_to(address: str) -> tuple[str, str]:
    """Return this machine's IP address on the way to a head, and the head's own, with its port."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port):
        raise InputError(
            f"The address '{address}' should be HOST:PORT, such as head:6379, or auto."
        )
    try:
        with socket.create_connection((host, port), _CONNECTING) as connection:
            return connection.getsockname()[0], f"{connection.getpeername()[0]}:{port}"
    except OSError as error:
        reason = error.strerror or "timed out"
        raise MachineryError(f"No Ray cluster answers at {address}: {reason}.") from None


def make_token(path: Path) -> None:
    """Write a new token that only its owner may read, unless the file is there."""
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(secrets.token_hex(32) + "\n")
    except FileExistsError:
        pass
    except OSError as error:
        raise InputError(f"--token-file: cannot write {path}: {error.strerror}.") from None


def read_token(path: Path) -> str:
    try:
        token = path.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(
            f"--token-file: cannot read {path}: {error.strerror}. Copy it from the head."
        ) from None
    if len(token) not in _TOKEN_LENGTHS or not all("!" <= each <= "~" for each in token):
        raise InputError(
            f"--token-file: {path} should hold one word of at least {_TOKEN_LENGTHS.start} "
            "letters and digits, as the head writes it."
        )
    return token
