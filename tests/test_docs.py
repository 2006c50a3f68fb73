"""The README's code, the docs' code and the examples run, and show what they say they show."""

import doctest
import re
import runpy
import subprocess
import sys

import pytest
from msgspec.structs import fields

from streamcov.config.settings import TABLES
from tests.environment import ROOT
from tests.processes import ANY_PORT, PATIENCE, announced, spawned, streamcov, summary

README = (ROOT / "README.md").read_text()
STATISTICS = ["how-to/fit.md", "how-to/select.md", "how-to/confidence.md"]
GUIDES = ["how-to/python.md", "how-to/river.md", "concepts/joint.md", *STATISTICS]


def python(*arguments):
    return subprocess.check_output(
        [sys.executable, *map(str, arguments)], text=True, timeout=PATIENCE
    )


@pytest.fixture
def example(monkeypatch, capsys):
    """Runs a script of examples/ in this process, and returns what it printed."""

    def example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return example


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


def test_the_demo_prints_what_the_readme_shows():
    result = spawned("demo")
    assert result.returncode == 0 and "incident" not in result.stderr
    shown = [line for line in blocks("text")[0].splitlines() if line != "..."]
    assert shown and set(shown) <= {line.rstrip() for line in result.stdout.splitlines()}


def test_the_readmes_python_prints_what_its_comments_say():
    (code,) = blocks("python")
    assert python("-c", code).splitlines() == re.findall(r"print\(.*  # (.*)", code) != []


@pytest.mark.parametrize("page", GUIDES)
def test_the_guides_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / page).read_text().replace("```", "")  # or a fence would pass for output
    examples = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("page", STATISTICS)
def test_a_worked_example_prints_what_its_page_shows(page, tmp_path):
    (block,) = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    command, *shown = (line for line in block.splitlines() if line != "...")
    result = streamcov(*command.split()[2:], cwd=tmp_path)
    assert shown and set(shown) <= {line.rstrip() for line in result.stdout.splitlines()}


def test_forward_selection_on_the_diabetes_data_starts_with_body_mass(example):
    assert example("forward_selection.py").startswith("forward_selection: bmi, s5,")


def test_the_settings_page_has_every_setting():
    page = (ROOT / "docs/reference/settings.md").read_text()
    names = [field.name for table in TABLES.values() for field in fields(table)]
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == names


def test_the_plain_subscriber_prints_every_alert(start):
    run = start("run", "dataset:sp500", "--publish", ANY_PORT, "--wait-for-subscribers", 1)
    lines = python(ROOT / "examples/subscriber.py", announced(run, "publishing on")).splitlines()
    assert len(lines) == summary("dataset:sp500")["default"]["alerts"] > 0


def test_the_resumed_monitor_alerts(example):
    assert "45 degrees: alert" in example("save_and_resume.py")


def test_the_service_location_bound_holds(example):
    output = example("service_location.py")
    assert 80 <= float(re.search(r"held for ([\d.]+)%", output)[1]) < 83


def test_the_papers_figures_are_drawn_and_agree_with_it(example, tmp_path):
    output = example("paper_figures.py", tmp_path, "--repeats", 100)
    means = re.findall(r"([\d.]+) modified, ([\d.]+) plain", output)
    assert len(means) == 3 and all(
        float(plain) < 0.8 < float(modified) for modified, plain in means
    )
    for name in ("margin.png", "coverage.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
