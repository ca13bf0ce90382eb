"""The guards, against a server on loopback that these tests start."""

import json
import pickle
import socket

import pytest
from workbench import Client

from dr_opt._app import guards, server
from dr_opt._app.watch import Watch
from dr_opt._base.errors import DataError
from dr_opt._cli.app import workbench

ROUTES = [
    *(("GET", path) for path in ("", "about", "live", "live/readings.csv", "static/main.js")),
    *(("GET", path) for path in ("trends/live", "files/0", "jobs/0")),
    ("POST", "files"),
    ("POST", "jobs"),
    ("DELETE", "jobs/0"),
]


@pytest.fixture(scope="module")
def client():
    with workbench((), 0) as link:
        yield Client(link)


@pytest.fixture
def script(tmp_path):
    """A model file that leaves a mark if it is ever run."""
    path = tmp_path / "model.py"
    path.write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n")
    yield path
    assert not (tmp_path / "ran").exists()


def test_it_listens_on_loopback_alone_and_steps_aside_for_a_port_in_use(monkeypatch):
    with server._listen(0) as first:
        host, port = first.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(DataError, match=f"port {port}"):
            server._listen(port)
        monkeypatch.setattr(server, "USUAL_PORT", port)
        with server._listen(None) as second:
            assert second.getsockname()[0] == host
            assert second.getsockname()[1] != port


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_every_route_needs_the_token_the_host_and_the_origin(client, method, path):
    assert client.send(method, path, b"").status in (200, 400)
    for base in ("/", f"{client.base[:-2]}/", f"{client.base[:-1]}x/", "/%C3%A9/"):
        assert client.send(method, base + path).status == 403
    for host in ("plant.example", f"plant.example:{client.port}", "127.0.0.1:1"):
        assert client.send(method, path, Host=host, Origin=f"http://{host}").status == 403
    for origin in ("http://plant.example", "null", "http://127.0.0.1:1"):
        assert client.send(method, path, Origin=origin).status == 403
    if method != "GET":
        assert client.send(method, path, Origin=None).status == 403


def test_each_start_has_a_token_of_its_own_and_a_view_has_no_jobs(client):
    with server.serving({}, Watch(), 0) as link:
        other = Client(link)
        assert other.send("GET", client.base).status == 403
        assert other.json("about")["read_only"]
        assert {other.send("POST", path, b"{}").status for path in ("jobs", "files")} <= {404, 405}


def test_the_page_may_load_nothing_from_elsewhere(client):
    for answer in (client.send("GET", ""), client.send("GET", "/")):
        policy = answer.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert not any(word in policy for word in ("unsafe", "http", "*"))


@pytest.mark.parametrize(
    ("path", "limit"), [("files", guards.UPLOAD_LIMIT), ("jobs", guards.REQUEST_LIMIT)]
)
def test_a_long_body_is_refused_before_it_is_sent(client, path, limit):
    head = f"POST {client.base}{path} HTTP/1.1\r\nHost: {client.host}\r\n"
    head += f"Origin: http://{client.host}\r\nContent-Length: {limit + 1}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", client.port), timeout=30) as connection:
        connection.sendall(head.encode())
        assert b" 413 " in connection.recv(100)
    assert client.send("POST", path, iter([b"of unknown length"])).status == 411


def test_a_path_from_the_page_is_never_read_or_written(client, script):
    for path in ("static/..%2Fguards.py", "static/../guards.py", f"files/{script}"):
        assert client.send("GET", path).status in (400, 404)
    order = {"task": "read", "arguments": {"model": "cstr"}, "files": {"upload": str(script)}}
    assert client.send("POST", "jobs", json.dumps(order)).status == 400
    before = script.read_text()
    taken = client.json(f"files?name={script}", "POST", b"other")
    assert (taken["name"], script.read_text()) == ("model.py", before)
    answer = client.send("GET", f"files/{taken['key']}")
    assert answer.headers["Content-Disposition"].startswith("attachment")


def test_only_the_models_of_the_command_line_are_run(client, script):
    key = client.json("files?name=model.py", "POST", script.read_bytes())["key"]
    for name in (str(script), "model.py", key):
        for task in ("read", "example", "source"):
            named = {"model": name, "example": f"model:{name}", "source": f"model:{name}"}
            assert "not on offer" in client.run(task, **named)["error"]["message"]
    assert "not among" in client.run("rig", plant="_thesis")["error"]["message"]
    assert "no such job" in client.run("command")["error"]["message"]
    assert "No server was named" in client.run("watch", source="opcua")["error"]["message"]
    assert client.run("read", {"upload": key}, model="cstr")["state"] == "failed"


@pytest.mark.parametrize("role", ["tables", "network", "tuning"])
def test_an_upload_cannot_pass_for_what_a_job_wrote(client, role):
    key = client.json("files?name=tables", "POST", pickle.dumps([]))["key"]
    order = {"task": "export", "arguments": {}, "files": {role: key}}
    assert client.send("POST", "jobs", json.dumps(order)).status == 400
    assert client.send("GET", f"trends/{key}").status == 400


@pytest.mark.parametrize("body", [b"", b"[]", b"\xff", b'{"task": 1}', b"[" * 100_000])
def test_a_body_that_is_no_job_gets_a_sentence(client, body):
    answer = client.send("POST", "jobs", body)
    assert (answer.status, answer.text) == (400, "That is not a job.")
