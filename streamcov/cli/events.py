import json
from pathlib import Path
from typing import Annotated

import typer

from streamcov.cli.client import Topics
from streamcov.views.terminal import print_json


def events(
    store: Annotated[Path, typer.Argument(help="A run's store; it may be in use.")],
    topics: Topics = None,
) -> None:
    """Print a store's events as JSON Lines, oldest first."""
    from streamcov.state.events import stored_events

    for body in stored_events(store.expanduser(), tuple(topics or [""])):
        print_json(json.loads(body))
