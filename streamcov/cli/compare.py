from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from streamcov.views.terminal import comparison_table, print_json


def compare(
    files: Annotated[list[Path], typer.Argument(help="What backtest --out wrote for each.")],
    alpha: Annotated[float, typer.Option(help="The alpha that their bands were made with.")] = 0.01,
    json: Annotated[bool, typer.Option("--json", help="Print the scores as JSON.")] = False,
) -> None:
    """Score the bands and quantiles of several backtests on the same rows."""
    from streamcov.jobs.compare import compare

    scores = compare(files, alpha).to_dicts()
    if json:
        return print_json(scores)
    Console().print(comparison_table(scores))
    print("The score is the pinball loss, or a band's interval score. Lower is better.")
