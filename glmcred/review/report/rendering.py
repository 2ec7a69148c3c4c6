"""Pages as one HTML file that needs nothing else. The frame, the blocks' macros and the style are in `templates/`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from glmcred.data.writing import replacing
from glmcred.review.report.blocks import PageBlock

if TYPE_CHECKING:
    from jinja2 import Environment

_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Page:
    """What a reader sees at one time. Each page has a link in the navigation, and starts a sheet when printed."""

    id: str
    """Letters, digits and hyphens, and never a user's text."""
    heading: str
    blocks: Sequence[PageBlock] = ()
    introduction: str = ""
    subpages: Sequence["Page"] = ()
    """Their links unfold below this page's, once the reader is there."""
    label: str = ""
    """Its name in the navigation, if that is not the heading."""
    count: int | None = None
    """A number beside that name."""
    part: str = ""
    """A heading in the navigation, which neighbouring pages share."""

    def with_subpages(self) -> Iterator["Page"]:
        yield self
        yield from self.subpages


def write_pages(path: Path, title: str, pages: Sequence[Page], subtitle: str = "") -> None:
    """Write the file whole, or leave an earlier one as it is. The first page is the one that opens."""
    html = render_pages(title, pages, subtitle)
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace", newline="\n")


def render_pages(title: str, pages: Sequence[Page], subtitle: str = "") -> str:
    """A page without blocks or subpages is left out. A single page gets no navigation."""
    shown = [page for page in pages if page.blocks or page.subpages]
    template = templates().get_template("page.html")
    return template.render(title=title, subtitle=subtitle, pages=shown, style=style_sheet())


def render_blocks(blocks: Sequence[PageBlock]) -> str:
    """Blocks alone, as HTML for an element of class `blocks` in a page that has `style_sheet`."""
    template = templates().from_string('{% from "blocks.html" import show_blocks %}{{ show_blocks(blocks) }}')
    return template.render(blocks=blocks)


def style_sheet() -> str:
    return (_TEMPLATES / "style.css").read_text(encoding="utf-8")


@cache
def templates() -> "Environment":
    import jinja2

    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
