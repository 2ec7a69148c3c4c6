"""A screen as the pieces of HTML that the page's script puts in place. All text is escaped."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from glmcred.errors import message_of
from glmcred.pricing.editing.session import View
from glmcred.review.report.rendering import templates
from glmcred.workbench.effect import effect_blocks
from glmcred.workbench.screens import Screen, Screens


@cache
def _templates() -> jinja2.Environment:
    """The workbench's own, beside the report's."""
    of_report = templates()
    assert of_report.loader is not None
    own = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return of_report.overlay(loader=jinja2.ChoiceLoader([own, of_report.loader]))


def frame(name: str, token: str) -> str:
    return _templates().get_template("frame.html").render(name=name, token=token)


def parts_of(view: View, screen: Screen, screens: Screens, is_working: bool) -> dict[str, Any]:
    """`html` is by the id of the element that each piece fills."""
    macros: Any = _templates().get_template("parts.html").module
    fault = message_of(view.fault) if view.fault else ""
    html = {
        "contents": macros.contents(screens.outline, screen.page.id),
        "history": macros.history(view, screens.is_saved(view)),
        "screen": macros.screen(screen, view, is_working),
        "effect": macros.effect(view, effect_blocks(view), is_working, fault),
        "tools": macros.tools(screen, view),
    }
    return {
        "version": view.version,
        "revision": view.revision,
        "page": screen.page.id,
        "awaited": is_working and screen.is_awaited and not screen.page.blocks,
        "levels": screen.levels,
        "refusal": screen.refusal,
        "notice": view.notice,
        "html": html,
    }
