"""The manual's examples run, and it names all that is public."""

import doctest
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest
import zarr

import napari_rosecdl
from napari_rosecdl import samples

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{name}.md" for name in ("api", "files", "formats", "batch", "lessons", "cells"))]
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "sample_images", "sample_images")
    Path("night1").mkdir()
    shutil.copy("sample_images/stars.fits", "night1/m13.fits")
    zarr.save_array("slide.ome.zarr", samples.letters(400))
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    names = {}
    for example in examples:
        if "SLURMCluster" not in example:
            exec(example, names)


@pytest.mark.parametrize("module", ["detection.model", "detection.dictionary.sparse_code", "engine.recovery"])
def test_the_docstrings_examples_hold(module):
    failed, tried = doctest.testmod(import_module(f"napari_rosecdl.{module}"))
    assert (failed, tried > 0) == (0, True)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    members = [name for owner in ("RoseCDL", "Result") for name in dir(getattr(napari_rosecdl, owner))]
    public = [name for name in (*napari_rosecdl.__all__, *members) if not name.startswith("_")]
    assert [name for name in public if f"`{name}" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_name_headings_that_exist(page):
    def anchors(target):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(encoding="utf-8"), re.M)
        return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8"))
    assert [(target, anchor) for target, anchor in links if anchor not in anchors(target)] == []
