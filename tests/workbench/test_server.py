import http.client
import json
import socket
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from glmcred.workbench.guard import MOST_REQUEST_BYTES
from tests.cli.running import fail
from tests.pricing.editing.book import ONE_COVER, written

CHANGE = json.dumps({"action": "target", "revision": 0, "typed": {"minimum": "500"}})


def request(address, method, target, body=None, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", urlsplit(address).port, timeout=60)) as connection:
        connection.request(method, target, body, {name.replace("_", "-"): text for name, text in headers.items()})
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_only_the_pages_own_requests_are_answered(serve):
    server = serve()
    address = server.address
    token = urlsplit(address).query
    for target in ("/", "/status", "/workbench.js", "/?token=", "/?token=%C3%A9", f"/?{token}x"):
        assert request(address, "GET", target)[0] == 403
    act = f"/act?{token}"
    assert request(address, "POST", "/act", CHANGE)[0] == 403
    assert request(address, "POST", act, CHANGE, Host="other.invalid")[0] == 403
    for origin in ("http://other.invalid", "http://127.0.0.1:1", "null"):
        assert request(address, "POST", act, CHANGE, Origin=origin)[0] == 403
    assert request(address, "POST", act, Content_Length=str(MOST_REQUEST_BYTES + 1))[0] == 413
    assert request(address, "POST", act, Transfer_Encoding="chunked")[0] == 411
    assert request(address, "POST", act, '{"action": 3}')[0] == 400
    assert request(address, "GET", f"/spec.toml?{token}")[0] == 404
    assert server.session.view.revision == 0
    assert request(address, "POST", act, CHANGE, Origin=f"http://{urlsplit(address).netloc}") == (200, "{}")
    assert server.session.view.state.spec.tariff.minimum == 500
    assert [each.getsockname()[0] for each in server.servers[0].sockets] == ["127.0.0.1"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot be asked to stop")
def test_the_command_prints_its_address_and_stops_when_asked(tmp_path):
    command = [sys.executable, "-m", "glmcred", "workbench", written(tmp_path, ONE_COVER), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(line for line in process.stdout if line.startswith("http://127.0.0.1:")).strip()
            assert request(address, "POST", f"/act?{urlsplit(address).query}", CHANGE) == (200, "{}")
        finally:
            process.terminate()
        out, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (0, "")
    assert "spec.toml.draft" in out


def test_a_port_in_use_and_a_faulty_spec_are_named(tmp_path):
    path = written(tmp_path, ONE_COVER.replace('"bands"', '"band"'))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} cannot be used" in fail("workbench", path, "--port", port, "--no-browser")
    assert "'band'" in fail("workbench", path, "--no-browser").replace('"', "'")
