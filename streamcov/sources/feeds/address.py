"""A feed's URL, and the secrets that it and other settings take from the environment."""

import base64
import re
from urllib.parse import unquote

from streamcov.errors import UsageError
from streamcov.transport.secrets import Secrets

_URL = re.compile(r"(\w+)://(?:([^/?]*)@)?([^/?]*)(.*)", re.DOTALL)
_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9a-zA-Z]+")  # of a header
_HOST = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(?::([0-9]{1,5}))?")


class Address(Secrets):
    """A feed's parsed URL. Its `str` has no login or query, and so is safe to log."""

    def __init__(self, url: str, ports: dict[str, int]) -> None:
        super().__init__("the source")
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

    def headers(self, given: dict[str, str]) -> dict[str, str]:
        """Return the HTTP headers to send, with any login as basic authentication."""
        headers = {name: self.expand(value) for name, value in given.items()}
        if self.login:
            login = base64.b64encode(":".join(self.login).encode()).decode()
            headers["Authorization"] = f"Basic {login}"
        for name, value in headers.items():
            self.keep_secret(value, *value.split()[-1:])  # also with no Bearer or Basic
            if not (_NAME.fullmatch(name) and value.isascii() and value.isprintable()):
                raise UsageError(
                    f"headers: {name!r} is no header's name, or its value is not ASCII"
                )
        return headers

    def __str__(self) -> str:
        return self._shown
