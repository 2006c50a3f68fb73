"""The options of the commands that subscribe to a run."""

from pathlib import Path
from typing import Annotated

import typer

from streamcov.config.run import PublishSettings

ENDPOINT = PublishSettings().publish
Endpoint = Annotated[str, typer.Argument(help="Where a run publishes.")]
Topics = Annotated[
    list[str] | None,
    typer.Option(
        "--topic", help="Only the topics that start so, such as alert/. Repeat it for more."
    ),
]
Replay = Annotated[
    str | None, typer.Option(help="The run's replay endpoint, if a tunnel has moved it.")
]
SecretKey = Annotated[Path | None, typer.Option(help="This client's .key_secret file.")]
ServerKey = Annotated[Path | None, typer.Option(help="The run's .key file.")]
