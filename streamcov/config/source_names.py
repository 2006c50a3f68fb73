"""What kind of source a name stands for. Configs need this, so it loads no reader."""

# Each feed's module in `sources.feeds`, which also names any extra, and how its names start.
FEEDS = {
    "zeromq": ("pull+", "sub+"),
    "mqtt": ("mqtt://", "mqtts://"),
    "websocket": ("ws://", "wss://"),
    "kafka": ("kafka://", "kafkas://"),
    "prometheus": ("prometheus://", "prometheuss://"),
}
ONLY_RUN = "only streamcov run reads from a socket; this needs a source that ends, such as a file"


def kind_of(source: str) -> str:
    """Return a feed, or else dataset, stdin, path or unknown."""
    if source.startswith("dataset:"):
        return "dataset"
    if "://" in source:
        return next((feed for feed in FEEDS if source.startswith(FEEDS[feed])), "unknown")
    return "stdin" if source == "-" else "path"
