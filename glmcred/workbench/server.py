"""The server: one session, on a port of this machine alone."""

import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from glmcred.errors import ModelError
from glmcred.pricing.editing.session import Session
from glmcred.workbench.guard import HOST, Guard
from glmcred.workbench.routes import application


class Server(uvicorn.Server):
    def __init__(self, session: Session, listener: socket.socket) -> None:
        port = listener.getsockname()[1]
        token = secrets.token_urlsafe(24)
        self.session = session
        self.address = f"http://{HOST}:{port}/?token={token}"
        self._listener = listener
        app = Guard(application(session, token), port, token)
        # The log of requests would show the token.
        super().__init__(
            uvicorn.Config(app, http="h11", ws="none", lifespan="off", log_level="error", access_log=False)
        )

    def answer_until_stopped(self) -> None:
        self.run([self._listener])

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """The server waits for its open requests, so their work is cancelled first."""
        self.session.cancel()
        await super().shutdown(sockets)


@contextmanager
def opened(spec: Path, port: int = 0) -> Iterator[Server]:
    """A server whose spec is fitted. Port 0 stands for any that is free."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise ModelError(f"Port {port} cannot be used: {cause}.", "Name another, or leave --port out.") from None
    with listener:
        session = Session(spec)
        try:
            yield Server(session, listener)
        finally:
            session.close()
