"""Talking to a workbench that a test has started."""

import http.client
import json
from types import SimpleNamespace
from urllib.parse import urlsplit


class Client:
    """Makes requests as the page does, unless told otherwise."""

    def __init__(self, link):
        parts = urlsplit(link)
        assert parts.hostname == "127.0.0.1"
        self.port, self.host, self.base = parts.port, parts.netloc, parts.path

    def send(self, method, path, body=None, **headers):
        """A path that starts with / is sent as it is. A header that is None is left out."""
        usual = {"Origin": f"http://{self.host}"} if method != "GET" else {}
        given = usual | {name.replace("_", "-"): value for name, value in headers.items()}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            target = path if path.startswith("/") else self.base + path
            connection.request(method, target, body, {k: v for k, v in given.items() if v})
            answer = connection.getresponse()
            text = answer.read().decode(errors="replace")
            return SimpleNamespace(status=answer.status, headers=answer.headers, text=text)
        finally:
            connection.close()

    def json(self, path, method="GET", body=None):
        answer = self.send(method, path, body)
        assert answer.status == 200, answer.text
        return json.loads(answer.text)

    def start(self, task, files=None, **arguments):
        order = {"task": task, "arguments": arguments, "files": files or {}}
        return self.json("jobs", "POST", json.dumps(order))["key"]

    def finish(self, key):
        while (job := self.json(f"jobs/{key}"))["state"] == "running":
            pass
        return job

    def run(self, task, files=None, **arguments):
        return self.finish(self.start(task, files, **arguments))
