"""The requests that the page makes: for a screen, for the progress of the work, and to do something."""

import json
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from glmcred.errors import GlmcredError, diverted_warnings, message_of
from glmcred.findings import in_notation
from glmcred.pricing.editing.edits import Edit
from glmcred.pricing.editing.session import CancelledError, Session
from glmcred.progress import announcing_to
from glmcred.review.report.rendering import style_sheet
from glmcred.workbench.rendering import frame, parts_of
from glmcred.workbench.screens import Screens

_STATIC = Path(__file__).with_name("static")
_Asked = TypeVar("_Asked", bound=BaseModel)
_Endpoint = Callable[[Request], Awaitable[Response]]


class _Look(BaseModel):
    page: str = ""
    policy: dict[str, str] = {}
    """What has been typed of the policy to quote."""


class _Action(BaseModel):
    action: str
    revision: int
    """That of the step which the user saw."""
    position: int | None = None
    over: str = ""
    cover: str = ""
    all_covers: bool = False
    subject: str = ""
    rows: list[int] = []
    typed: dict[str, str] = {}
    reason: str = ""


def application(session: Session, token: str) -> Starlette:
    screens = Screens(session.file, session.view.state)

    def look(asked: _Look) -> dict[str, Any]:
        is_working = session.follow_up is not None or session.job is not None
        view = session.view
        parts = parts_of(view, screens.screen(view, asked.page, asked.policy), screens, is_working)
        session.was_shown()
        return parts

    def act(asked: _Action) -> dict[str, Any]:
        _do(session, asked)
        return {}

    async def status(_: Request) -> Response:
        job = session.job or session.follow_up
        progress = {"doing": job.doing, "seconds": int(time.monotonic() - job.started)} if job else {}
        return _json({"version": session.view.version, **progress})

    script = (_STATIC / "workbench.js").read_text(encoding="utf-8")
    style = style_sheet() + (_STATIC / "workbench.css").read_text(encoding="utf-8")
    routes = [
        Route("/", _constant(frame(session.file.path.name, token), "text/html")),
        Route("/workbench.js", _constant(script, "text/javascript")),
        Route("/workbench.css", _constant(style, "text/css")),
        Route("/status", status),
        Route("/look", _answering(_Look, look), methods=["POST"]),
        Route("/act", _answering(_Action, act), methods=["POST"]),
    ]
    return Starlette(routes=routes)


def _do(session: Session, asked: _Action) -> None:
    revision = asked.revision
    match asked.action:
        case "cancel":
            session.cancel()
        case "resume":
            session.resume()
        case "go":
            session.go_to(revision, asked.position or 0)
        case "compare":
            session.compare_with(revision, asked.position)
        case "load":
            session.load(revision)
        case "save":
            session.save(revision, asked.over)
        case "write":
            session.write(revision, asked.over)
        case _:
            session.change(revision, Edit(**asked.model_dump(exclude={"revision", "position", "over"})))


def _constant(text: str, media_type: str) -> _Endpoint:
    async def endpoint(_: Request) -> Response:
        return Response(text.encode(errors="replace"), media_type=media_type)

    return endpoint


def _answering(kind: type[_Asked], work: Callable[[_Asked], dict[str, Any]]) -> _Endpoint:
    """Work that fails is no fault of the request: it is answered with an `error` for the page to show."""

    def answer(asked: _Asked) -> dict[str, Any]:
        try:
            # The page shows the progress and the findings, and the console does not.
            with announcing_to(None), diverted_warnings(), in_notation("spec"):
                return work(asked)
        except CancelledError:
            return {"cancelled": True}
        except Exception as error:
            field = error.findings[0].column if isinstance(error, GlmcredError) else None
            return {"error": message_of(error), "field": field}

    async def endpoint(request: Request) -> Response:
        try:
            asked = kind.model_validate_json(await request.body())
        except ValidationError:
            return Response("This is no request of the workbench's page.", 400, media_type="text/plain")
        return _json(await run_in_threadpool(answer, asked))

    return endpoint


def _json(content: dict[str, Any]) -> Response:
    return Response(json.dumps(content), media_type="application/json")
