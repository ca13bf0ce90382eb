"""The options that connect `dr-opt stream` to an OPC UA server."""

import functools
import importlib.util
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dr_opt._base.errors import DataError
from dr_opt._cli.options import FILE, Command, protect, refuse
from dr_opt._cli.output import tell

if TYPE_CHECKING:
    from dr_opt._live.access import Access
    from dr_opt._live.engines import Answer
    from dr_opt._live.stream import Stream

_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_PATHS = ("nodes", "certificate", "private_key", "server_certificate")
_SECONDS: dict[str, Any] = {"type": click.FloatRange(0.01, 1e9), "metavar": "SECONDS"}
_OPTIONS = (
    click.option("--opcua", metavar="URL", help="Read from the server at opc.tcp://HOST:PORT."),
    click.option("--nodes", type=FILE, help="The table of nodes to read and to write."),
    click.option("--every", **_SECONDS, help="The time between polls; 1 by default."),
    click.option(
        "--max-age",
        **_SECONDS,
        help="How long a reading stands for the present; 60, or 3 polls if longer.",
    ),
    click.option("--samples", type=click.IntRange(min=1), metavar="N", help="Stop after so many."),
    click.option("--user", metavar="NAME", help="Its password comes from DR_OPT_OPCUA_PASSWORD."),
    click.option("--certificate", type=FILE, help="Ours, to sign and encrypt the connection."),
    click.option("--private-key", type=FILE, help="The key of that certificate."),
    click.option("--server-certificate", type=FILE, help="The one the server must have."),
    click.option("--certificate-login", is_flag=True, help="Log in with our certificate."),
    click.option(
        "--security",
        type=click.Choice(_POLICIES),
        metavar="POLICY",
        help=f"{_POLICIES[0]} (the default), {_POLICIES[1]} or {_POLICIES[2]}.",
    ),
)


@dataclass(frozen=True)
class Server:
    """The options as given."""

    opcua: str
    nodes: Path
    every: float | None
    max_age: float | None
    samples: int | None
    user: str | None
    certificate: Path | None
    private_key: Path | None
    server_certificate: Path | None
    certificate_login: bool
    security: str | None

    def plain(self) -> dict[str, Any]:
        """The options in the types of JSON."""
        return {name: str(x) if isinstance(x, Path) else x for name, x in vars(self).items()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Server":
        """Take up what `plain` gave."""
        paths: dict[str, Any] = {
            name: Path(plain[name]) for name in _PATHS if plain[name] is not None
        }
        return cls(**plain | paths)

    def words(self) -> list[str]:
        """The options as they are written on a command line."""
        words = []
        for name, value in self.plain().items():
            if value not in (None, False):
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return words

    def follow(
        self,
        stream: "Stream",
        emit: Callable[["Answer"], None],
        encoding: str | None,
        *,
        say: Callable[[str], None] = tell,
        write: bool = True,
    ) -> None:
        """Feed the stream from the server. Without `write`, the nodes to be written are left be."""
        from dr_opt._live.link import Link
        from dr_opt._live.nodes import READING, read_nodes
        from dr_opt._live.sampler import Sampler

        plant, every = stream.engine.plant, self.every or 1.0
        if stream.engine.in_time and plant.time_unit is None:
            raise DataError("A server gives time stamps, so add time_unit='s' (or 'min') to Plant.")
        nodes = read_nodes(self.nodes, plant, encoding)
        nodes = [node for node in nodes if write or node.role == READING]
        sampler = Sampler(stream, every / 2, self.max_age or max(60.0, 3 * every))
        Link(self._access(), nodes, sampler, every, emit, say, self.samples).run()

    def _access(self) -> "Access":
        from dr_opt._live.access import KEY_PASSWORD, PASSWORD, Access, Certificates, check_address

        check_address(self.opcua)
        certificates, password = None, os.environ.get(PASSWORD)
        if self.certificate and self.private_key and self.server_certificate:
            paths = self.certificate, self.private_key, self.server_certificate
            policy = self.security or _POLICIES[0]
            certificates = Certificates.read(*paths, policy, os.environ.get(KEY_PASSWORD))
        if self.user is not None and password is None:
            if not sys.stdin.isatty():
                raise DataError(f"Put the password of {self.user} in the variable {PASSWORD}.")
            password = click.prompt(f"Password of {self.user}", hide_input=True, err=True)
        if self.user is not None and certificates is None:
            tell("Warning: without --certificate, others on the network may learn the password.")
        return Access(self.opcua, self.user, password, certificates, self.certificate_login)


def options(command: Command) -> Command:
    """Add the options, and hand them over as `server`, which is None without `--opcua`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        chosen = {field.name: arguments.pop(field.name) for field in fields(Server)}
        _check({name.replace("_", "-"): x not in (None, False) for name, x in chosen.items()})
        for path in (value for value in chosen.values() if isinstance(value, Path)):
            protect(path)
        return command(server=None if chosen["opcua"] is None else Server(**chosen), **arguments)

    return functools.reduce(lambda inner, add: add(inner), reversed(_OPTIONS), gathered)


def _check(given: dict[str, bool]) -> None:
    if not given["opcua"]:
        refuse("without --opcua", **given)
        return
    refuse("without --nodes", opcua=not given["nodes"])
    refuse("with --certificate-login", user=given["user"] and given["certificate-login"])
    needed = ("certificate", "private-key", "server-certificate")
    for lacking in (name for name in needed if not given[name]):
        secure = (*needed, "certificate-login", "security")
        refuse(f"without --{lacking}", **{name: given[name] for name in secure})
    if not importlib.util.find_spec("asyncua"):
        raise DataError("To reach an OPC UA server, run: pip install 'dr_opt[opcua]'")
