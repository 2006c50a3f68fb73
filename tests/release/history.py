"""Runs a release from the git history, and compares its results with this version's."""

import copy
import io
import os
import shutil
import subprocess
import sys
import tarfile
from collections import Counter
from pathlib import Path

import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from streamcov.views.metrics import StreamMetrics
from tests.environment import ROOT, lacking

TOLERANCE = 1e-8
SINCE_0_2 = {
    "id",
    "severity",
    "lower",
    "upper",
    "deaf",
    "is_deaf",
    "idle",
    "warming_up",
    "judged_from",
    "judged_until",
    "side",
    "bounds",
    "interval_scores",
    "forecasts",
}  # the fields that were added
SINCE_0_1 = SINCE_0_2 | {"check", "cause", "observed", "expected", "reason", "text", "unlearnt"}
SINCE_0_1 |= {"is_muted", "incidents_per_day", "coverage_tests"}


def environment_of(release, config):
    """Return the variables that run a release. Its code is kept, and so is compiled only once."""
    code = config.cache.mkdir(release)
    if not (code / "streamcov").exists():
        command = ["git", "-C", ROOT, "archive", release, "streamcov"]
        if (
            not shutil.which("git")
            or (git := subprocess.run(command, capture_output=True)).returncode
        ):
            lacking(f"commit {release} is not in this checkout's history")
        with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
            archive.extractall(code, filter="data")
    return os.environ | {"PYTHONPATH": str(code)}


def written_by(oracle, environment, folder):
    command = [sys.executable, Path(__file__).with_name(oracle), folder]
    subprocess.run(command, env=environment, check=True, timeout=1200)
    return folder


def without_deafness(events):
    """Return the events as they would be numbered without the statuses that no release sent."""
    kept, dropped = [], Counter()
    for event in copy.deepcopy(events):
        if event.get("state") in ("deaf", "hearing"):
            dropped[event["stream"]] += 1
            continue
        if event["kind"] == "status":
            event["seq"] -= dropped[event["stream"]]
        elif event["kind"] == "frequency" and "status" in event["seqs"]:
            event["seqs"]["status"] -= dropped[event["stream"]]
        kept.append(event)
    return kept


def assert_alike(found, expected, added, where=""):
    """The same JSON, with its keys in the same order, but for rounding and the `added` fields."""
    assert type(found) is type(expected), where
    if isinstance(expected, dict):
        kept = [name for name in found if name in expected or not _is_added(name, added)]
        assert kept == [*expected], where
        for name in expected:
            assert_alike(found[name], expected[name], added, f"{where}/{name}")
    elif isinstance(expected, list):
        for place, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
            assert_alike(ours, theirs, added, f"{where}/{place}")
    elif found != expected:
        assert isinstance(expected, float), f"{where}: {found} is not {expected}"
        assert found == pytest.approx(expected, rel=TOLERANCE, nan_ok=True), where


def _is_added(name, added):
    return name in added or name.startswith("se_")  # the standard errors of coefficients


def assert_same_metrics(pipeline, expected, added):
    def samples(text):
        families = text_string_to_metric_families(text.decode())
        released = (f for f in families if f.name.removeprefix("streamcov_") not in added)
        return [[f.type, f.documentation, *sample[:3]] for f in released for sample in f.samples]

    (registry := CollectorRegistry()).register(StreamMetrics(pipeline))
    assert_alike(samples(generate_latest(registry)), samples(expected), added)
