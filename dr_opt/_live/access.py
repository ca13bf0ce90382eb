"""How to reach an OPC UA server: its address, the login and the certificates."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from asyncua import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from dr_opt._base.errors import DataError

PASSWORD, KEY_PASSWORD = "DR_OPT_OPCUA_PASSWORD", "DR_OPT_OPCUA_KEY_PASSWORD"
_DER = serialization.Encoding.DER
_REQUEST_SECONDS = 10
_SESSION_MILLISECONDS = 60_000  # how long a killed process occupies one of the server's sessions


@dataclass(frozen=True)
class Certificates:
    """Ours with its key, and the one that the server must prove to be its own; all as DER."""

    own: bytes
    key: bytes = field(repr=False)
    server: bytes
    uri: str | None
    policy: str

    @classmethod
    def read(
        cls, own: Path, key: Path, server: Path, policy: str, password: str | None
    ) -> "Certificates":
        certificate, secret = _certificate(own), _key(key, password)
        if secret.public_key() != certificate.public_key():
            raise DataError(f"{key} is not the key of {own}. Give the pair that belong together.")
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        return cls(
            certificate.public_bytes(_DER),
            secret.private_bytes(_DER, *plain),
            _certificate(server).public_bytes(_DER),
            _application_uri(certificate),
            policy,
        )


@dataclass(frozen=True)
class Access:
    """With certificates and no user, we log in by our certificate if `by_certificate` is set."""

    address: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificates: Certificates | None = None
    by_certificate: bool = False

    async def client(self) -> Any:
        """A client that is ready to connect."""
        client = Client(self.address, timeout=_REQUEST_SECONDS, watchdog_intervall=_REQUEST_SECONDS)
        client.name = client.description = "dr_opt"
        client.session_timeout = _SESSION_MILLISECONDS
        if self.user is not None:
            client.set_user(self.user)
            client.set_password(self.password)
        if pair := self.certificates:
            client.application_uri = pair.uri or client.application_uri
            own, key, server = (CertProperties(x, "der") for x in (pair.own, pair.key, pair.server))
            policy = getattr(security_policies, f"SecurityPolicy{pair.policy}")
            await client.set_security(policy, own, key, server_certificate=server)
            if self.by_certificate:
                await client.load_client_certificate(pair.own, "der")
                await client.load_private_key(pair.key, extension="der")
        return client


def check_address(address: str) -> None:
    """Refuse what is not a server's address, without repeating a password that it may hold."""
    if "@" in address:
        raise DataError(
            "Keep the login out of the address, where other users of this machine can see it. "
            f"Give --user NAME, and the password in the environment variable {PASSWORD}."
        )
    try:
        parts = urlsplit(address)
        usable = parts.scheme == "opc.tcp" and parts.hostname and parts.port
    except ValueError:
        usable = False
    if not usable:
        raise DataError(f"{address!r} is not a server's address. Write it as opc.tcp://HOST:PORT.")


def _certificate(path: Path) -> x509.Certificate:
    content = path.read_bytes()
    pem = b"-----BEGIN" in content
    try:
        return (x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate)(content)
    except ValueError as error:
        raise DataError(f"{path} is not a certificate. Give one as PEM or DER.") from error


def _key(path: Path, password: str | None) -> Any:
    content = path.read_bytes()
    pem = b"-----BEGIN" in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        return load(content, password.encode() if password else None)
    except (ValueError, TypeError) as error:
        raise DataError(
            f"{path} cannot be opened as a private key. Give it as PEM or DER and, only if it is "
            f"encrypted, its password in the environment variable {KEY_PASSWORD}."
        ) from error


def _application_uri(certificate: x509.Certificate) -> str | None:
    """Servers insist that a client calls itself as its certificate does."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
            return next(iter(uris), None)
    return None
