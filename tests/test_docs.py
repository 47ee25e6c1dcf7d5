"""What can be checked of every page. Commands that need no corpus are run by the other tests."""

import functools
import re

import pytest

from support import ROOT, commands_in, run

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(ROOT.glob("docs/*.md")))]


@functools.cache
def options_of(script):
    return set(re.findall(r"--[\w-]+", run(ROOT / script, "--help").stdout))


@pytest.mark.parametrize("page", PAGES)
def test_scripts_have_the_options_that_a_page_gives_them(page):
    for script, *words in commands_in(page):
        if script.startswith(("egs/", "bench/", "steps/")):
            given = {word.partition("=")[0] for word in words if word.startswith("--")}
            assert given <= options_of(script), script


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", (ROOT / page).read_text()):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.is_file(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
