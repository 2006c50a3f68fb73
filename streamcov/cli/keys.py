import logging
from pathlib import Path
from typing import Annotated

import typer

log = logging.getLogger(__name__)


def keys(
    names: Annotated[list[Path], typer.Argument(help="Such as keys/run, one for each party.")],
) -> None:
    """Make CURVE keys: NAME.key to hand out, and NAME.key_secret to keep."""
    from streamcov.transport.keys import make_keys

    for name in names:
        log.info("wrote %s to hand out, and %s to keep", *make_keys(name.expanduser()))
