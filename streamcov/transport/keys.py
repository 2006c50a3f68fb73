"""CURVE keys, in ZeroMQ's own certificate files."""

import os
from collections.abc import Iterable
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from streamcov import text
from streamcov.errors import UsageError


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write a key pair and return the public and secret files. Only its owner reads the second."""
    public, secret = (Path(f"{name}.{suffix}") for suffix in ("key", "key_secret"))
    if taken := next((path for path in (public, secret) if os.path.lexists(path)), None):
        raise UsageError(f"{taken} exists, and a key is never overwritten; choose another name")
    try:
        name.parent.mkdir(parents=True, exist_ok=True)
        secret.touch(0o600, exist_ok=False)
        zmq.auth.create_certificates(name.parent, name.name)
    except OSError as error:
        raise UsageError(f"cannot write {secret}: {error.strerror}") from None
    return public, secret


def own_keys(path: str) -> tuple[bytes, bytes]:
    """Return the public key and the secret key from a .key_secret file."""
    secret = _read("secret_key", Path(path), "secret-key")
    return zmq.curve_public(secret), secret


def server_key(path: str) -> bytes:
    return _read("server_key", Path(path), "public-key")


def allowed_keys(paths: Iterable[str]) -> set[bytes]:
    keys = set()
    for path in (Path(path).expanduser() for path in paths):
        if not (files := sorted(path.glob("*.key")) if path.is_dir() else [path]):
            raise UsageError(f"allowed_keys: there is no .key file in {path}")
        keys |= {_read("allowed_keys", file, "public-key") for file in files}
    return keys


def _read(setting: str, path: Path, field: str) -> bytes:
    """Read a key from a file. pyzmq's own reader mishandles UTF-16 and a key that is cut short."""
    try:
        lines = "".join(text.whole_lines([path.expanduser().read_bytes()])).splitlines()
    except OSError as error:
        raise UsageError(f"{setting}: cannot read {path}: {error.strerror}") from None
    for name, _, value in (line.partition("=") for line in lines):
        if name.strip() == field and _is_key(key := value.strip(" \t\"'").encode()):
            return key
    suffix = "key_secret" if field == "secret-key" else "key"
    raise UsageError(f"{setting}: {path} holds no {field}; give a .{suffix} file of streamcov keys")


def _is_key(key: bytes) -> bool:
    try:
        return len(z85.decode(key)) == 32
    except Exception:  # it has no one error for text that is not Z85
        return False
