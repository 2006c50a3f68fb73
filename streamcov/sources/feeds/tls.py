"""The certificates of a source under TLS."""

import ssl
from pathlib import Path

from streamcov.config.source import SourceSettings
from streamcov.errors import UsageError

_FILES = ("ca_file", "client_cert", "client_key")


def tls_context(source: SourceSettings, is_encrypted: bool) -> ssl.SSLContext | None:
    paths = {n: Path(getattr(source, n)).expanduser() for n in _FILES if getattr(source, n)}
    if not is_encrypted:
        if paths:
            raise UsageError(
                f"{' and '.join(paths)}: the source must be mqtts://, wss:// or prometheuss://"
            )
        return None
    named = "ca_file"
    try:
        context = ssl.create_default_context(cafile=paths.get("ca_file"))
        if paths.keys() - {"ca_file"}:
            named = " and ".join(name for name in paths if name != "ca_file")
            if "client_cert" not in paths:
                raise UsageError("client_key needs client_cert")
            context.load_cert_chain(paths["client_cert"], paths.get("client_key"), _no_passphrase)
    except OSError as error:
        raise UsageError(
            f"{named}: {error.strerror or error}; give PEM files, and a key that fits its "
            "certificate"
        ) from None
    return context


def _no_passphrase() -> bytes:
    """Refuse a key with a passphrase. OpenSSL would prompt, and a service has no terminal."""
    raise UsageError("the client's key has a passphrase; remove it with openssl pkey")
