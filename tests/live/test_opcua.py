"""Against a real asyncua server on loopback, which each test starts for itself."""

import asyncio
import json
import math
import queue
import socket
import threading
from contextlib import contextmanager
from dataclasses import fields
from datetime import UTC, datetime, timedelta

import click
import pytest
from workbench import Client

import dr_opt as dr
from dr_opt._cli.app import workbench
from dr_opt._cli.main import main
from dr_opt._cli.opcua import Server

asyncua = pytest.importorskip("asyncua")
from asyncua import ua  # noqa: E402
from asyncua.crypto import cert_gen, validator  # noqa: E402
from asyncua.crypto.permission_rules import User, UserRole  # noqa: E402
from cryptography import x509  # noqa: E402
from cryptography.hazmat.primitives import serialization  # noqa: E402
from cryptography.x509.oid import ExtendedKeyUsageOID  # noqa: E402

BEGAN = datetime(2020, 3, 4, 12, tzinfo=UTC)
GOOD, BAD, UNCERTAIN = 0, ua.StatusCodes.BadSensorFailure, ua.StatusCodes.UncertainLastUsableValue
NUMBERS = ("A", "B", "C", "LI", "LAB", "u", "out", "sigma", "unlisted")
SPLITTER = "reading,A,ns=2;s=A\nreading,B,ns=2;s=B\nreading,C,nsu=urn:test;s=C\n"
TANK = "reading,LI,ns=2;s=LI\nreading,LAB,ns=2;s=LAB\nreading,u,ns=2;s=u\nestimate,h,ns=2;s=out\n"
WRITES = "estimate,A,ns=2;s=out\nsigma,A,ns=2;s=sigma\nstatus,,ns=2;s=status\n"


def at(seconds):
    return BEGAN + timedelta(seconds=seconds)


class Plc:
    """The server, on a thread of its own. `stop` and `start` close and reopen its port."""

    def __init__(self, prepare=None, users=None):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.url = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        self.call(self._build(prepare, users))

    async def _build(self, prepare, users):
        self.server = server = asyncua.Server(user_manager=users)
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await server.register_namespace("urn:test")
        self.nodes = {}
        for name in (*NUMBERS, "status"):
            first = (
                ""
                if name == "status"
                else ua.Variant(-1.0, ua.VariantType["Float" if name == "sigma" else "Double"])
            )
            self.nodes[name] = await server.nodes.objects.add_variable(
                f"ns=2;s={name}", name, first
            )
            await self.nodes[name].set_writable()
        if prepare:
            await prepare(server)
        await server.start()

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(120)

    def show(self, seconds, code=GOOD, confirmed=None, **values):
        async def write():
            for name, value in values.items():
                stamps = {"SourceTimestamp": at(seconds)}
                stamps["ServerTimestamp"] = None if confirmed is None else at(confirmed)
                shown = ua.DataValue(float(value), ua.StatusCode(code), **stamps)
                await self.server.write_attribute_value(self.nodes[name].nodeid, shown)

        self.call(write())

    def read(self, name):
        return self.call(self.nodes[name].read_data_value(raise_on_bad_status=False))

    def close(self):
        self.call(self.server.stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()


@pytest.fixture(scope="module")
def plc():
    server = Plc()
    yield server
    server.close()


@pytest.fixture
def words(plc, tmp_path):
    def build(model, rows, *more, url=plc.url):
        (tmp_path / "nodes.csv").write_text("role,name,node\n" + rows)
        given = [model, "--opcua", url, "--nodes", tmp_path / "nodes.csv", "--every", 0.02, *more]
        return list(map(str, given))

    return build


@contextmanager
def running(monkeypatch, words):
    """The command on a thread. Gives functions that wait for an answer and for a message."""
    answers, messages, status = queue.Queue(), queue.Queue(), []
    thread = threading.Thread(target=lambda: status.append(main(["stream", *words])), daemon=True)

    def told(part):
        while part not in messages.get(timeout=60):
            pass

    with monkeypatch.context() as patch:
        patch.setattr(
            click, "echo", lambda text, err=False: (messages if err else answers).put(text)
        )
        thread.start()
        yield lambda: json.loads(answers.get(timeout=60)), told
        thread.join(60)
    assert status == [0]


def test_estimates_go_to_the_listed_nodes_alone(plc, stream, words, splitter):
    plc.show(0, A=13, B=6, C=4)
    stream(*words(splitter, SPLITTER, "--samples", 1))
    assert plc.read("out").Value.Value == -1
    (answer,), _ = stream(*words(splitter, SPLITTER + WRITES, "--samples", 1))
    assert answer["time"] == at(0).isoformat()
    written = plc.read("out")
    assert (written.Value.Value, written.SourceTimestamp) == (pytest.approx(12), at(0))
    assert written.StatusCode.is_good()
    assert plc.read("sigma").Value.Value == pytest.approx((2 / 3) ** 0.5)
    assert [plc.read(name).Value.Value for name in ("status", "A", "unlisted")] == ["ok", 13, -1]


@pytest.mark.slow
def test_the_workbench_watches_a_server_and_writes_nothing_to_it(plc, splitter, tmp_path):
    plc.show(0, A=13, B=6, C=4, out=-1)
    (tmp_path / "nodes.csv").write_text("role,name,node\n" + SPLITTER + WRITES)
    given = {"opcua": plc.url, "nodes": tmp_path / "nodes.csv", "samples": 1}
    server = Server(**dict.fromkeys(field.name for field in fields(Server)) | given)
    with workbench((str(splitter),), 0, server) as link:
        client = Client(link)
        assert client.run("watch", source="opcua")["state"] == "done"
        live, trends = client.json("live"), client.json("trends/live?name=A")
    assert (live["readings"]["A"], live["latest"]["values"]["A"]) == (13, pytest.approx(12))
    assert (live["notice"], trends["times"]) == (f"Connected to {plc.url}.", [at(0).timestamp()])
    assert plc.read("out").Value.Value == -1


@pytest.mark.parametrize(
    ("seconds", "code", "reason"),
    [
        (100, BAD, "BadSensorFailure"),
        (100, UNCERTAIN, "UncertainLastUsableValue"),
        (0, GOOD, "older than 60 s"),
        (1e10, GOOD, "ahead of the server's clock"),
    ],
)
def test_a_doubtful_reading_is_left_out(plc, stream, words, splitter, seconds, code, reason):
    plc.show(100, B=6, C=4)
    plc.show(seconds, code, A=99)
    (answer,), _ = stream(*words(splitter, SPLITTER, "--samples", 1))
    assert answer["values"]["A"] == pytest.approx(10)
    assert reason in answer["message"]


def test_a_steady_value_counts_while_the_server_confirms_it(plc, stream, words, splitter):
    plc.show(0, confirmed=0, A=120, B=100)
    plc.show(-3600, confirmed=0, C=0)
    (answer,), _ = stream(*words(splitter, SPLITTER + WRITES, "--samples", 1))
    assert answer["statistic"] == pytest.approx(400 / 3)
    plc.show(-3600, confirmed=-3000, C=0)
    (answer,), _ = stream(*words(splitter, SPLITTER + WRITES, "--samples", 1))
    assert "C (older than 60 s)" in answer["message"]
    assert plc.read("out").StatusCode.is_uncertain()
    assert plc.read("status").Value.Value == "not tested"


@pytest.mark.parametrize("stated", [2, 0])
def test_requests_keep_to_the_servers_limits(plc, stream, words, splitter, monkeypatch, stated):
    service, refused = plc.server.iserver.attribute_service, []

    def limited(serve, nodes):
        def checked(request, *more, **named):
            if len(getattr(request, nodes)) > 2:
                refused.append(nodes)
                raise ua.utils.ServiceError(ua.StatusCodes.BadTooManyOperations)
            return serve(request, *more, **named)

        return checked

    for kind in ("Read", "Write"):
        node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{kind}")
        limit = ua.DataValue(ua.Variant(stated, ua.VariantType.UInt32))
        plc.call(plc.server.write_attribute_value(ua.NodeId(node), limit))
        serve = getattr(service, kind.lower())
        monkeypatch.setattr(service, kind.lower(), limited(serve, f"NodesTo{kind}"))
    plc.show(0, A=13, B=6, C=4, out=0)
    stream(*words(splitter, SPLITTER + WRITES, "--samples", 1))
    assert [plc.read(name).Value.Value for name in ("out", "status")] == [pytest.approx(12), "ok"]
    assert bool(refused) == (not stated)


def test_a_doubtful_estimate_is_not_written_as_good(plc, words, splitter, monkeypatch):
    plc.show(0, A=99, B=6, C=4)
    given = words(splitter, SPLITTER + WRITES, "--samples", 2, "--max-age", 0.3)
    with running(monkeypatch, given) as (answer, told):
        answer()
        told("No new reading")
        plc.show(1, A=99, B=6, C=4)
    assert plc.read("out").StatusCode.is_uncertain()
    assert plc.read("status").Value.Value == "does not fit"
    plc.show(2, BAD, A=0, B=0)
    with running(monkeypatch, words(splitter, SPLITTER + WRITES, "--samples", 1)):
        pass
    assert plc.read("out").StatusCode.is_bad()


def test_a_server_that_takes_bare_values_gets_no_doubtful_number(
    plc, stream, words, splitter, monkeypatch
):
    service = plc.server.iserver.attribute_service
    write = service.write

    async def bare_only(request, *more, **named):
        # The server writes its own clock, in namespace 0, through this service too.
        ours = [one for one in request.NodesToWrite if one.NodeId.NamespaceIndex]
        if any(one.Value.SourceTimestamp for one in ours):
            return [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)] * len(request.NodesToWrite)
        return await write(request, *more, **named)

    monkeypatch.setattr(service, "write", bare_only)
    for reading, expected in ((13, 12), (99, math.nan)):
        plc.show(0, A=reading, B=6, C=4)
        stream(*words(splitter, SPLITTER + WRITES, "--samples", 1))
        assert plc.read("out").Value.Value == pytest.approx(expected, nan_ok=True)


def test_restarts_of_either_side_count_nothing_twice(
    words, tank, tank_plant, tmp_path, monkeypatch
):
    plc = Plc()
    options = "--checkpoint", tmp_path / "state", "--samples"
    plc.show(-5000, u=7, LAB=1)
    plc.show(0, LI=5.2)
    with running(monkeypatch, words(tank, TANK, *options, 3, url=plc.url)) as (answer, told):
        assert "LAB (older than 60 s)" in answer()["message"]
        plc.show(2, LI=5.1)
        answer()
        plc.call(plc.server.stop())
        told("No connection")
        plc.show(3.5, u=4)
        plc.call(plc.server.start())
        told("Connected")
        answer()
    with running(monkeypatch, words(tank, TANK, *options, 2, url=plc.url)) as (answer, told):
        told("Connected")
        plc.show(2, LAB=5.5)
        assert answer()["late"] == at(2).isoformat()
        plc.show(6, LI=5.9)
        final = answer()
    written = plc.read("out").Value.Value
    plc.close()
    offline = dr.ExtendedKalman(tank_plant)
    rows = {0: {"LI": 5.2, "u": 7}, 2: {"LI": 5.1, "LAB": 5.5}, 3.5: {"u": 4}, 6: {"LI": 5.9}}
    expected = [offline.step(time, row) for time, row in rows.items()][-1]
    assert written == final["values"]["h"] == pytest.approx(expected.values["h"], rel=1e-6)
    assert final["sigmas"]["h"] == pytest.approx(expected.sigmas["h"], rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("estimate,A,nsu=urn:test;s=A\n", "a node of its own"),
        ("estimate,A,ns=2;s=absent\n", "no variable ns=2;s=absent"),
        ("estimate,A,ns=2;s=status\n", "cannot hold the estimate"),
        ("estimate,A,nsu=urn:other;s=A\n", "no namespace urn:other"),
        ("estimate,AA,ns=2;s=out\n", "Did you mean 'A'"),
        ("estimate,A,out\n", "is not a node"),
        ("write,A,ns=2;s=out\n", "not a role"),
        ("reading,A,ns=2;s=out\n", "two nodes"),
    ],
)
def test_a_wrong_node_list_is_refused(stream, words, splitter, rows, reason):
    assert reason in stream(*words(splitter, SPLITTER + rows), status=2)[1]


def test_options_that_cannot_work_are_refused(plc, stream, words, splitter, monkeypatch):
    monkeypatch.delenv("DR_OPT_OPCUA_PASSWORD", raising=False)
    told = stream(*words(splitter, SPLITTER, url=plc.url.replace("//", "//ann:hush@")), status=2)[1]
    assert "DR_OPT_OPCUA_PASSWORD" in told
    assert "hush" not in told
    for given, reason in (
        (words(splitter, SPLITTER, "--user", "ann"), "DR_OPT_OPCUA_PASSWORD"),
        (words(splitter, SPLITTER, "--certificate", "a.der"), "without --private-key"),
        (words(splitter, SPLITTER, url=""), "not a server's address"),
        ([splitter, "--nodes", "nodes.csv"], "without --opcua"),
    ):
        assert reason in stream(*given, status=2)[1]


def make_pair(folder, name, password=None):
    """A self-signed certificate as DER, and its key as PEM."""
    key, uses = (
        cert_gen.generate_private_key(),
        [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH],
    )
    names = [x509.UniformResourceIdentifier(f"urn:{name}")]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
    lock = (
        serialization.BestAvailableEncryption(password)
        if password
        else serialization.NoEncryption()
    )
    paths = folder / f"{name}.der", folder / f"{name}.pem"
    paths[0].write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    paths[1].write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
    )
    return paths


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A server that wants encryption, and either Ann's password or our certificate."""
    folder = tmp_path_factory.mktemp("keys")
    pairs = {name: make_pair(folder, name, b"lock") for name in ("client", "stranger")}
    pairs["server"] = make_pair(folder, "server")

    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            known = (
                (username, password) == ("ann", "hush")
                if username
                else certificate == pairs["client"][0].read_bytes()
            )
            return User(role=UserRole.User) if known else None

    async def prepare(server):
        await server.set_application_uri("urn:server")
        await server.load_certificate(pairs["server"][0])
        await server.load_private_key(pairs["server"][1])
        kinds = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
        server.set_security_policy(
            [ua.SecurityPolicyType[f"{kind}_SignAndEncrypt"] for kind in kinds]
        )
        server.set_identity_tokens([ua.UserNameIdentityToken, ua.X509IdentityToken])
        server.set_certificate_validator(
            validator.CertificateValidator(validator.CertificateValidatorOptions.URI)
        )

    server = Plc(prepare, Users())
    server.show(0, A=13, B=6, C=4)
    yield server, pairs
    server.close()


@pytest.fixture
def secure(guarded, words, splitter, monkeypatch):
    server, pairs = guarded
    monkeypatch.setenv("DR_OPT_OPCUA_PASSWORD", "hush")
    monkeypatch.setenv("DR_OPT_OPCUA_KEY_PASSWORD", "lock")

    def build(*more, own="client", key=None, trusted="server"):
        files = "--certificate", pairs[own][0], "--private-key", pairs[key or own][1]
        more = *files, "--server-certificate", pairs[trusted][0], "--samples", 1, *more
        return words(splitter, SPLITTER + WRITES, *more, url=server.url)

    return build


@pytest.mark.parametrize(
    "login",
    [
        ["--user", "ann"],
        ["--user", "ann", "--security", "Aes128Sha256RsaOaep"],
        ["--certificate-login", "--security", "Aes256Sha256RsaPss"],
    ],
)
def test_logins_over_an_encrypted_connection(guarded, secure, stream, login):
    guarded[0].show(0, out=0)
    assert "hush" not in stream(*secure(*login))[1]
    assert guarded[0].read("out").Value.Value == pytest.approx(12)


def test_wrong_credentials_end_the_run(guarded, secure, stream, words, splitter, monkeypatch):
    for given, reason in (
        (secure("--user", "bob"), "refused the connection"),
        (secure("--certificate-login", own="stranger"), "refused the connection"),
        (secure("--user", "ann", trusted="stranger"), "--server-certificate"),
        (secure("--user", "ann", key="stranger"), "is not the key of"),
        (words(splitter, SPLITTER, "--samples", 1, url=guarded[0].url), "refused the connection"),
    ):
        assert reason in stream(*given, status=2)[1]
    monkeypatch.setenv("DR_OPT_OPCUA_KEY_PASSWORD", "wrong")
    assert "cannot be opened" in stream(*secure("--user", "ann"), status=2)[1]
