"""Earlier releases from the git history, to measure against."""

import contextlib
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

COMMITS = {"0.1.0": "5e21468", "0.2.0": "b5d7b2c"}


@contextlib.contextmanager
def unpacked(version: str) -> Iterator[str]:
    """Yield a folder that holds a release's package, for PYTHONPATH."""
    command = ["git", "-C", Path(__file__).parents[1], "archive", COMMITS[version], "streamcov"]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
            archive.extractall(folder, filter="data")
        yield folder
