"""Each tutorial is followed as a reader would follow it, and must print what its page shows.

A `console` block is commands and their output, a `toml` or `yaml` block is a file that its first
line names, a `pycon` block is a doctest, and a `text` block is what the webhook prints next.
"""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
import threading

import pytest

from tests.environment import ROOT, lacking
from tests.processes import COMMAND, PATIENCE, free_port

PORTS = "5555", "5556", "5558", "8080", "19090", "19093"
RECEIVER = "python examples/webhook.py"
SERVERS = RECEIVER, "streamcov run", "prometheus"  # commands that start so run until stopped
PROGRAMS = {"python": [sys.executable], "streamcov": COMMAND}
ONE_PIPE = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}


@pytest.fixture
def terminals():
    """The programs that are left running, by their command's first two words."""
    running = {}
    yield running
    for process in running.values():
        kill(process)


def kill(process):
    with process:
        process.kill()


def with_free_ports(page):
    ports = set()
    while len(ports) < len(PORTS):
        ports.add(str(free_port()))
    free = dict(zip(PORTS, ports, strict=True))
    return re.sub(rf"\b(?:{'|'.join(PORTS)})\b", lambda port: free[port[0]], page)


def assert_shows(output, shown):
    """The lines must come in order, and others may come between them. `...` is any text."""
    printed = []
    for wanted in (line for line in shown.splitlines() if line != "..."):
        for line in output:
            printed.append(line)
            if re.fullmatch(".*".join(map(re.escape, wanted.split("..."))), line.rstrip()):
                break
        else:
            pytest.fail(f"{wanted!r} is not in the output:\n{''.join(printed)}")


def assert_soon_shows(process, shown):
    timer = threading.Timer(PATIENCE, process.kill)
    timer.start()
    try:
        assert_shows(process.stdout, shown)
    finally:
        timer.cancel()


def enter(command, shown, terminals):
    program, *arguments = shlex.split(command)
    words = [*PROGRAMS.get(program, [program]), *arguments]
    if not shutil.which(words[0]):
        lacking(f"{program} is not installed")
    if (name := f"{program} {arguments[0]}").startswith(SERVERS):
        if name in terminals:  # the reader is told to kill -9 it first
            kill(terminals[name])
        terminals[name] = subprocess.Popen(words, **ONE_PIPE)
        assert_soon_shows(terminals[name], shown)
    else:
        result = subprocess.run(words, timeout=PATIENCE, **ONE_PIPE)
        assert result.returncode == 0, result.stdout
        assert_shows(iter(result.stdout.splitlines(keepends=True)), shown)


@pytest.mark.parametrize(
    ("name", "results"),
    [
        ("tutorials/market", ["report.html", "long.csv"]),
        ("tutorials/plant", ["report.html"]),
        ("how-to/wear", ["report.html"]),
        ("tutorials/paging", ["state.db"]),
        ("tutorials/prometheus", ["state.db"]),
    ],
)
def test_a_tutorial_does_what_its_page_shows(name, results, terminals, tmp_path, monkeypatch):
    page = with_free_ports((ROOT / f"docs/{name}.md").read_text(encoding="utf-8"))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"```(\w*)\n(.*?)```", page, re.DOTALL):
        if language == "console":
            for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                enter(*step.split("\n", 1), terminals)
        elif language in ("toml", "yaml"):
            (tmp_path / block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif language == "text":
            assert_soon_shows(terminals[RECEIVER], block)
        else:
            example = doctest.DocTestParser().get_doctest(block, {}, name, None, 0)
            failed, attempted = doctest.DocTestRunner().run(example)
            assert attempted and not failed
    assert [file for file in results if not (tmp_path / file).exists()] == []
