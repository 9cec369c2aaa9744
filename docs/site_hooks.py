"""MkDocs hooks that let the same pages serve a git host and the site.

The README becomes the home page. Any other file outside `docs` that a page links to is copied to `source/`.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
_LOCAL_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")

_origins: dict[str, Path] = {}  # by the place in the site


def place_of(path: Path) -> str:
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # As text, so that a browser shows it.
    return f"source/{path.relative_to(ROOT).as_posix()}" + ("" if path.suffix in (".md", ".ipynb") else ".txt")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = [ROOT / "README.md", *DOCS.rglob("*.md")]
    _origins.clear()
    for path in pages:  # the list grows as links are found
        place = place_of(path)
        _origins[place] = path
        if not path.is_relative_to(DOCS):
            inclusion = InclusionLevel.INCLUDED if place == "index.md" else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, place, abs_src_path=str(path), inclusion=inclusion))
        for link in _LOCAL_LINK.findall(path.read_text(encoding="utf-8")) if path.suffix == ".md" else ():
            if (target := (path.parent / link).resolve()).is_file() and target not in pages:
                pages.append(target)
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    place = page.file.src_uri

    def moved(link: re.Match[str]) -> str:
        target = place_of((_origins[place].parent / link[0]).resolve())
        return Path(os.path.relpath(target, Path(place).parent)).as_posix()

    return _LOCAL_LINK.sub(moved, markdown)
