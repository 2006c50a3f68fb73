"""Parts of streamcov that need libraries which are not installed by default."""

import contextlib
from collections.abc import Iterator

from streamcov.pipeline.errors import UsageError


@contextlib.contextmanager
def needing(extra: str) -> Iterator[None]:
    """Around the import of a module that needs the extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise UsageError(
            f"this needs {error.name}; in streamcov's folder, run: pip install '.[{extra}]'"
        ) from None
