"""The manual's links lead somewhere, and its generated pages are up to date."""

import importlib.util
import re
import runpy

import pytest

from tests.environment import ROOT, lacking

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each relative link, as a path and an anchor."""
    for link in re.findall(r"\]\(([^)]+)\)", prose(page)):
        if not re.match(r"\w+://", link):
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_relative_link_and_anchor_resolves(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_index_links_to_every_page():
    index = DOCS / "README.md"
    assert {path for path, _ in links(index)} == {p.resolve() for p in PAGES[2:] if p != index}


GENERATOR = runpy.run_path(str(DOCS / "generate.py"))


@pytest.mark.parametrize("file", GENERATOR["FILES"])
def test_a_generated_file_is_up_to_date(file):
    if file.endswith("python.md") and not importlib.util.find_spec("pyspark"):
        lacking("the spark extra is not installed")
    assert (ROOT / file).read_text(encoding="utf-8") == GENERATOR["text_of"](file), "run make docs"
