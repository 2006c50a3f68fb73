"""The compiler's cache, on copies of the package."""

import os
import shutil
import subprocess
import sys
from unittest import mock

import pytest

from streamcov.engine.kernels import progress
from tests.environment import ROOT
from tests.processes import PATIENCE

CODE = """
from streamcov import Monitor
print(Monitor(9, 0.1).update_many(None, [1, 2] * 5).status[-1])
"""
BACKTEST = "import streamcov; streamcov.backtest('dataset:water-flow')"


@pytest.fixture
def kernels(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return (
        shutil.copytree(ROOT / "streamcov", tmp_path / "streamcov", ignore=ignore)
        / "engine/kernels"
    )


def judge(folder, code=CODE):
    """A verdict from the copy, and whether it had to compile. The home folder is unwritable."""
    environment = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    environment.pop("NUMBA_CACHE_DIR", None)
    options = {"capture_output": True, "text": True, "timeout": PATIENCE, "check": True}
    result = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, **options)
    return result.stdout.strip(), "compiling" in result.stderr


def test_only_what_is_used_is_compiled_and_only_until_any_kernel_changes(kernels, tmp_path):
    assert judge(tmp_path, BACKTEST) == ("", True)
    cached = {path.name.split(".")[0] for path in tmp_path.rglob("*.nbc")}
    assert {"counts", "gate", "loop", "rebuild"} <= cached and not {"joint", "season"} & cached
    assert judge(tmp_path) == ("ok", False)
    rules = kernels / "rules.py"
    rules.write_text(rules.read_text().replace("STRICTLY / 7", "STRICTLY / 70"))
    assert judge(tmp_path) == ("blind", True)


def test_a_kernel_is_compiled_again_when_a_module_that_it_reads_changes(kernels, tmp_path):
    code = """
from streamcov import Pipeline
pipeline = Pipeline(targets=["a", "b"], checks=["missing"], window=9, alpha=0.1)
results = [pipeline.update({"a": row, "b": row if row < 15 else None}) for row in range(40)]
print({verdict.check for result in results for verdict in result.verdicts} - {None})
"""
    assert judge(tmp_path, code) == ("{'missing'}", True)
    for name, old, new in (
        ("checks/missing.py", "code=8", "code=19"),
        ("checks/__init__.py", "stuck.CHECK, missing.CHECK", "missing.CHECK, stuck.CHECK"),
    ):
        source = (path := tmp_path / "streamcov" / name).read_text()
        assert old in source
        path.write_text(source.replace(old, new))
    assert judge(tmp_path, code)[0] == "{'missing'}"


def test_old_code_that_compiles_after_an_upgrade_is_not_cached_as_the_new(kernels, tmp_path):
    upgrade = f"""
import pathlib, streamcov.engine.monitor
rules = pathlib.Path({str(kernels / "rules.py")!r})
rules.write_text(rules.read_text().replace("STRICTLY / 7", "STRICTLY / 70"))
"""
    assert judge(tmp_path, upgrade + CODE) == ("ok", True)
    assert judge(tmp_path) == ("blind", True)


def test_a_cache_that_was_cut_short_is_made_again(kernels, tmp_path):
    judge(tmp_path, BACKTEST)
    for place, path in enumerate(sorted(tmp_path.rglob("*.nbc"))):
        path.write_bytes(path.read_bytes()[: (0, 60, -1)[place % 3]])
    assert judge(tmp_path, BACKTEST) == ("", True)
    assert judge(tmp_path) == ("ok", False)


def test_another_kind_of_model_reuses_the_shared_kernels_and_gets_the_same_bits(kernels, tmp_path):
    code = """
import numpy as np, streamcov
x, y = np.random.default_rng(0).normal(size=(2, 99))
print(streamcov.Monitor(20, 0.1, ridge=1).update_many(x[:, None], y).threshold.tobytes().hex())
"""
    judge(tmp_path)
    (shared,) = kernels.rglob("rebuild.*.nbc")
    written, reused = shared.stat().st_mtime_ns, judge(tmp_path, code)
    assert [path.stat().st_mtime_ns for path in kernels.rglob("rebuild.*.nbc")] == [written]
    for path in kernels.rglob("*.nbc"):
        path.unlink()
    assert judge(tmp_path, code) == reused and reused[1]


def test_numbas_bounds_checks_reach_a_kernel_that_was_cached_without_them(tmp_path, monkeypatch):
    (tmp_path / "beyond.py").write_text("""
import numpy as np
from streamcov.engine.kernels.jit import compiled, shared_kernel
@shared_kernel
def read(values):
    return values[len(values)]
@compiled
def loop(values):
    return read(values)
try:
    print(loop(np.arange(3)[:2]))
except IndexError:
    print("refused")
""")
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")
    assert judge(tmp_path, "import beyond") == ("2", True)
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert judge(tmp_path, "import beyond") == ("refused", True)


def test_a_long_compile_tells_of_its_progress(caplog, monkeypatch):
    monkeypatch.setattr(progress.log, "disabled", False)
    caplog.set_level("INFO")
    counter = progress.Progress()
    for second in range(12):
        with mock.patch.object(progress.time, "monotonic", return_value=second):
            counter.count()
    assert caplog.messages[1:] == [
        f"compiling: {n} functions so far, of up to about 300" for n in (6, 11)
    ]


def test_the_engine_works_with_nowhere_to_keep_a_cache(kernels, tmp_path):
    (kernels / "__pycache__").touch()  # a file, since permissions would not stop root
    assert judge(tmp_path) == ("ok", True)
