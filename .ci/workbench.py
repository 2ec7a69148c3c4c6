"""Start an installed `glmcred workbench` on a spec, and fetch its page, its script, its style and its first screen.

python .ci/workbench.py GLMCRED SPEC
"""

import http.client
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

EXPECTED = [
    ("GET", "/", "workbench.js"),
    ("GET", "/workbench.js", "addEventListener"),
    ("GET", "/workbench.css", ".selectable"),
    ("POST", "/act", "{}"),
    ("POST", "/look", "Pay more"),
]
BODY = '{"action": "tables", "revision": 0, "typed": {"round": "2"}}'

command, spec = sys.argv[1:]
with subprocess.Popen([command, "workbench", spec, "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
    try:
        address = urlsplit(next(line for line in server.stdout if line.startswith("http://127.0.0.1:")).strip())
        for method, path, words in EXPECTED:
            with closing(http.client.HTTPConnection("127.0.0.1", address.port, timeout=120)) as connection:
                connection.request(method, f"{path}?{address.query}", BODY if method == "POST" else None)
                answer = connection.getresponse().read().decode()
            if words not in answer:
                sys.exit(f"The workbench answered {path} with: {answer[:500]}")
    finally:
        server.terminate()
        server.communicate(timeout=120)
sys.exit(server.returncode)
