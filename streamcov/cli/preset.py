from typing import Annotated

import typer

from streamcov.config import presets


def preset(
    name: Annotated[
        str | None, typer.Argument(help="The preset to print, as a config.", metavar="[NAME]")
    ] = None,
) -> None:
    """List the presets, or print one to read or to edit."""
    if name is not None:
        print(presets.text_of(name), end="")
        return
    for each in presets.NAMES:
        print(f"{each:9}{presets.text_of(each).splitlines()[0].removeprefix('# ')}")
