"""Sphinx's settings. The pages are plain Markdown, so the navigation is made here."""

import re
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

import dofield

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "scripts"))

import make_reference  # noqa: E402

project, release = "dofield", dofield.__version__
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "build/reference/*.md"]
exclude_patterns = [".*", "build/aarch64", "build/site"]  # Large folders to stay out of.
myst_heading_anchors = 6
smartquotes = False  # It would turn the -- of a flag into a dash.
highlight_language = "text"
html_theme = "furo"
html_title = f"dofield {release}"
html_show_copyright = html_copy_source = html_use_index = False


def _as_in_readme(folder: str) -> list[Path]:
    """A folder's pages, in the order of the README's last links to them, and then the others."""
    linked = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    places = {ROOT / name: place for place, name in enumerate(linked)}
    return sorted((ROOT / folder).rglob("*.md"), key=lambda p: (places.get(p, len(linked)), p))


def _navigation() -> str:
    tutorials = _as_in_readme("docs/tutorials")
    reference = [ROOT / "docs/reference.md", *make_reference.write(ROOT / "build/reference")]
    manual = [page for page in _as_in_readme("docs") if page not in tutorials + reference]
    lines = []
    for caption, pages in ("Tutorials", tutorials), ("Manual", manual), ("Reference", reference):
        names = [page.relative_to(ROOT).with_suffix("").as_posix() for page in pages]
        lines += ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```"]
    return "\n".join(lines)


def setup(app: Sphinx) -> None:
    navigation = _navigation()

    def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
        if name == root_doc:
            source[0] += navigation

    def add_front_page(app: Sphinx, error: Exception | None) -> None:
        if error is None:
            shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")

    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_front_page)
