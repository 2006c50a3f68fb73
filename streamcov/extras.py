"""Parts of streamcov that need libraries which are not installed by default."""

import contextlib
from collections.abc import Iterator


class MissingExtraError(ImportError):
    """An extra that is not installed. The message has the command that installs it."""


@contextlib.contextmanager
def needing(extra: str) -> Iterator[None]:
    """Turn a failed import in the block into an error that says how to install the extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or extra).partition(".")[0]
        raise MissingExtraError(
            f"this needs the {extra} extra ({library} is missing); "
            f"in streamcov's folder, run: pip install '.[{extra}]'"
        ) from None
