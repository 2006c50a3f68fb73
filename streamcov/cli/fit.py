from typing import Annotated, Literal

import typer

from streamcov.cli.flags import split, with_settings
from streamcov.config.scopes import RUN_ONLY
from streamcov.config.settings import TABLES, Settings
from streamcov.errors import UsageError
from streamcov.plain import plain
from streamcov.text import printable
from streamcov.views.progress_bar import progress_bar
from streamcov.views.terminal import print_json

_WATCHING = set(TABLES["monitor"].__struct_fields__) - {"intercept", "ridge"}
_WATCHING |= {"preset", "scale", "volatility", "own_lags", "[alerts]", "[incidents]", "[limits]"}
_WATCHING |= {"coefficients", "labels", "silent_after", "[paging]"}


@with_settings(without=(*RUN_ONLY, *_WATCHING))
def fit(
    settings: Settings,
    json: Annotated[bool, typer.Option("--json", help="Print the fit as JSON.")] = False,
    alpha: Annotated[float, typer.Option(help="The chance that an interval misses.")] = 0.05,
    method: Annotated[
        Literal["student", "normal", "sandwich", "markov", "hoeffding"] | None,
        typer.Option(help="How each coefficient's interval is made. Default: student."),
    ] = None,
    noise_sd: Annotated[
        float | None, typer.Option(help="The noise's known deviation, for normal and markov.")
    ] = None,
    noise_bound: Annotated[
        float | None, typer.Option(help="The noise's known largest size, for hoeffding.")
    ] = None,
    simultaneous: Annotated[
        bool,
        typer.Option("--simultaneous", help="Give intervals that all hold at once, by bootstrap."),
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="The bootstrap's random seed.")] = 0,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...", help="Predict here: a value for each term but the intercept."
        ),
    ] = None,
) -> None:
    """Fit least squares to a whole file, with standard errors, tests and intervals."""
    if simultaneous and (method, noise_sd, noise_bound) != (None, None, None):
        raise UsageError("simultaneous is a method of its own; leave out method and the noise")
    from streamcov.jobs import fit as job
    from streamcov.views.fit import at_point, fit_json, fit_text

    xs, chosen = [split("at", float, text) for text in at or ()], method or "student"
    kind, texts, bodies = "simultaneous" if simultaneous else chosen, [], {}
    with progress_bar() as progress:
        for stream, (found, rows) in job.fit(settings, progress, for_terminal=not json).items():
            progress("fitting", None)
            try:
                intervals = (
                    found.simultaneous(alpha, seed=seed)
                    if simultaneous
                    else found.conf_int(alpha, chosen, noise_sd=noise_sd, noise_bound=noise_bound)
                )
                points = [at_point(found, x, alpha) for x in xs]
            except ValueError as error:
                raise UsageError(error) from None
            if json:
                bodies[stream] = fit_json(found, rows, intervals, points)
                continue
            if settings.source.key is not None:
                texts.append(f"stream {printable(stream)}")
            texts.append(fit_text(found, rows, intervals, f"{100 * (1 - alpha):g}% {kind}", points))
    if json:
        print_json({"alpha": alpha, "method": kind, "streams": plain(bodies)})
    else:
        print("\n\n".join(texts))
