"""A feed's URL, and the secrets that it and other settings take from the environment."""

import os
import re
from collections.abc import Callable
from urllib.parse import quote, unquote

from streamcov.errors import UsageError

_URL = re.compile(r"(\w+)://(?:([^/?]*)@)?([^/?]*)(.*)", re.DOTALL)
_HOST = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(?::([0-9]{1,5}))?")


class Address:
    """Its text form, unlike the URL, is fit for a log."""

    def __init__(self, url: str, ports: dict[str, int]) -> None:
        self._secrets: set[str] = set()
        match = _URL.fullmatch(url)
        assert match is not None
        self.scheme, login, place, self.rest = match.groups()
        self._shown = f"{self.scheme}://{place}{self.rest.partition('?')[0]}"
        host = _HOST.fullmatch(self.expand(place))
        if not host or int(host[2] or 0) >= 2**16:
            raise UsageError(
                f"the source needs a host and perhaps a port, as {self.scheme}://HOST:PORT"
            )
        self.host, self.port = host[1], int(host[2] or ports[self.scheme])
        self.login: tuple[str, str] | None = None
        if login:
            name, _, password = (unquote(part) for part in login.partition(":"))
            self.login = self.expand(name), self.expand(password)
            self.keep_secret(password)
        self.keep_secret(self.rest.partition("?")[2])

    def __str__(self) -> str:
        return self._shown

    def expand(self, text: str, escape: Callable[[str], str] = str) -> str:
        """With each ${NAME} replaced from the environment."""

        def value(match: re.Match[str]) -> str:
            if not (secret := os.environ.get(match[1], "").strip()):
                raise UsageError(f"the source needs the environment variable {match[1]}; set it")
            self.keep_secret(secret, escape(secret))
            return escape(secret)

        return re.sub(r"\$\{(\w+)\}", value, text)

    def keep_secret(self, *texts: str) -> None:
        for text in filter(None, texts):
            self._secrets |= {text, quote(text, safe=""), repr(text)[1:-1]}

    def hide(self, words: object) -> str:
        """A library's or a server's words, which may repeat a secret."""
        text = str(words)
        for secret in sorted(self._secrets, key=len, reverse=True):
            # Masking the u in "refused" would garble the message, and give the secret away.
            pattern = re.escape(secret) if len(secret) > 5 else rf"(?<!\w){re.escape(secret)}(?!\w)"
            text = re.sub(pattern, "***", text)
        return text
