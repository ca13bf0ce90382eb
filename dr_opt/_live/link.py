"""Keeps a stream fed from an OPC UA server, through lost connections."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from asyncua import ua

from dr_opt._base.errors import DataError, listing
from dr_opt._live.access import Access
from dr_opt._live.engines import SKIPPED, Answer
from dr_opt._live.nodes import Node
from dr_opt._live.sampler import Sampler
from dr_opt._live.session import Session

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_REFUSALS = ("Access", "Identity", "Certificate", "Security", "Signature", "No matching endpoints")


class _OutputLost(Exception):
    """Carries an OSError past the handlers that would reconnect."""


@dataclass
class Link:
    """Polls every so many seconds until `remaining` samples, if that is set, are answered."""

    access: Access
    nodes: list[Node]
    sampler: Sampler
    every: float
    emit: Callable[[Answer], None]
    tell: Callable[[str], None]
    remaining: int | None = None
    _has_worked: bool = False
    _pause: float = _FIRST_PAUSE
    _said: str = ""

    def run(self) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # we report it, and only once
        try:
            asyncio.run(self._persist())
        except _OutputLost as lost:
            raise lost.__cause__ or lost from None

    async def _persist(self) -> None:
        # Solving on one thread of its own lets the connection be kept alive meanwhile.
        with ThreadPoolExecutor(1) as solver:
            while trouble := await self._attempt(solver):
                self._say(f"No connection to {self.access.address} ({trouble}). Trying again.")
                await asyncio.sleep(self._pause)
                self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    async def _attempt(self, solver: ThreadPoolExecutor) -> str | None:
        """One connection, from start to end; returns what cut it short."""
        client = await self.access.client()
        try:
            if trouble := await self._open(session := Session(client, self.tell)):
                return trouble
            await self._follow(session, solver)
        except (OSError, ua.UaError) as error:
            return _describe(error)
        finally:
            with suppress(Exception):  # of a connection that may be long gone
                await client.disconnect()
        return None

    async def _open(self, session: Session) -> str | None:
        """A refusal is the user's to correct, unless the same request has worked before."""
        greeted = False
        try:
            if self.access.certificates and not self._has_worked:
                await self._greet()
                greeted = True
            await session.client.connect()
            await session.find(self.nodes)
        except DataError as error:
            if not self._has_worked:
                raise
            return str(error).partition(". ")[0]
        except Exception as error:  # a handshake fails in the ways of several libraries
            trouble = _describe(error)
            if not self._has_worked and any(word in trouble for word in _REFUSALS):
                raise DataError(
                    f"{self.access.address} refused the connection: {trouble}. Check the user and "
                    "password, the security policy, and that each side trusts the other's "
                    "certificate."
                ) from error
            if greeted:  # a server that cannot decrypt our request just hangs up
                raise DataError(
                    f"{self.access.address} answers, but the secure connection failed ({trouble}). "
                    "Check --server-certificate and --security."
                ) from error
            return trouble
        self._has_worked = True
        self._say(f"Connected to {self.access.address}.")
        return None

    async def _greet(self) -> None:
        """The part of the handshake that needs no certificate: it shows that a server is there."""
        client = await self.access.client()
        await client.connect_socket()
        try:
            await client.send_hello()
        finally:
            client.disconnect_socket()

    async def _follow(self, session: Session, solver: ThreadPoolExecutor) -> None:
        loop, stream = asyncio.get_running_loop(), self.sampler.stream
        due = fed = time.monotonic()
        silent = False
        while True:
            points, faults = await session.poll()
            self._pause = _FIRST_PAUSE
            for sample in self.sampler.samples(points, faults):
                answer = await loop.run_in_executor(solver, stream.answer, sample)
                self._deliver(answer)
                if "late" not in answer and answer["status"] != SKIPPED:
                    fed, silent = time.monotonic(), False
                    await session.publish(answer, complete=not sample.note)
                if self.remaining == 0:
                    return
            if not silent and time.monotonic() - fed > self.sampler.max_age:
                silent = True
                why = listing(f"{tag}: {fault}" for tag, fault in faults.items())
                self.tell(f"No new reading for {self.sampler.max_age:g} s. {why}".strip())
                await session.publish({"status": "no data"})
            due = max(due + self.every, time.monotonic())
            await asyncio.sleep(due - time.monotonic())

    def _deliver(self, answer: Answer) -> None:
        """Trouble with the output must not pass for trouble with the connection."""
        if self.remaining is not None:
            self.remaining -= 1
        try:
            self.emit(answer)
        except OSError as error:
            raise _OutputLost from error

    def _say(self, message: str) -> None:
        if message != self._said:
            self.tell(message)
        self._said = message


def _describe(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return str(error).rstrip(".") or type(error).__name__
