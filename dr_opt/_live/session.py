"""Reading and writing the listed nodes over one connection."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from asyncua import ua

from dr_opt._base.errors import DataError, listing
from dr_opt._live.engines import Answer
from dr_opt._live.nodes import ESTIMATE, READING, STATUS, Node, identify
from dr_opt._live.sampler import Point
from dr_opt._results.history import OK

_AT_ONCE = 500  # nodes in one request, unless the server takes fewer
_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
}
_CLOCK_SECONDS = 60.0
_UNFIT = 1e-3  # at 5 %, one sound sample in twenty would be marked
_CODES, _TYPES = ua.StatusCodes, ua.VariantType
_NUMBERS = {ua.NodeId(kind.value): kind for kind in (_TYPES.Double, _TYPES.Float)}
_NUMBERS |= dict.fromkeys(
    map(ua.NodeId, (ua.ObjectIds.BaseDataType, ua.ObjectIds.Number)), _TYPES.Double
)
_TEXTS = dict.fromkeys(
    map(ua.NodeId, (ua.ObjectIds.BaseDataType, ua.ObjectIds.String)), _TYPES.String
)


@dataclass
class Session:
    client: Any
    tell: Callable[[str], None]
    ids: dict[Node, Any] = field(default_factory=dict)
    types: dict[Node, Any] = field(default_factory=dict)
    """Of the nodes to be written."""
    bare: set[Node] = field(default_factory=set)
    """Those that take a value but no status code or time stamp."""
    refusals: str = ""
    limits: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_LIMITS, _AT_ONCE))
    """The most nodes in one request to read, and in one to write."""

    async def find(self, nodes: list[Node]) -> None:
        """Look the nodes up, and refuse the list if one is absent or of the wrong type."""
        for service, identifier in _LIMITS.items():
            (stated,) = await self._read([ua.NodeId(identifier)], ua.AttributeIds.Value)
            limit = stated.Value.Value if _is_good(stated) else None
            if isinstance(limit, int) and limit > 0:  # 0 means that there is none
                self.limits[service] = min(limit, _AT_ONCE)
        self.ids = identify(nodes, await self.client.get_namespace_array())
        found = await self._read(list(self.ids.values()), ua.AttributeIds.DataType)
        kinds = dict(zip(self.ids, found, strict=True))
        if absent := [node.address for node, kind in kinds.items() if not _is_good(kind)]:
            raise DataError(f"The server has no variable {listing(absent)}. Correct the node list.")
        for node in (node for node in nodes if node.role != READING):
            types, wanted = (_TEXTS, "String") if node.role == STATUS else (_NUMBERS, "Double")
            if kinds[node].Value.Value not in types:
                raise DataError(
                    f"{node.address} cannot hold the {node.role}. List a {wanted} node."
                )
            self.types[node] = types[kinds[node].Value.Value]

    async def poll(self) -> tuple[dict[str, Point], dict[str, str]]:
        """The good readings by tag, and what is wrong with the others."""
        read = {node.name: one for node, one in self.ids.items() if node.role == READING}
        clock = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        *values, now = await self._read([*read.values(), clock], ua.AttributeIds.Value)
        latest = now.Value.Value.timestamp() + _CLOCK_SECONDS if _is_good(now) else math.inf
        judged = {tag: _judge(value, latest) for tag, value in zip(read, values, strict=True)}
        return (
            {tag: one for tag, one in judged.items() if isinstance(one, Point)},
            {tag: one for tag, one in judged.items() if isinstance(one, str)},
        )

    async def publish(self, answer: Answer, *, complete: bool = True) -> None:
        """Write an answer to the listed nodes, each with the status code that it deserves.

        An answer is not `complete` if a reading was left out of it.
        """
        status = answer["status"]
        if status == OK and answer.get("p_value") is not None and answer["p_value"] < _UNFIT:
            status = "does not fit"
        elif status == OK and not complete and answer.get("p_value") is None:
            status = "not tested"
        stamp = datetime.fromisoformat(answer["time"]) if answer.get("time") else None
        values = {node: self._value(node, answer, status, stamp) for node in self.types}
        codes = await self._write({n: one for n, one in values.items() if n not in self.bare})
        self.bare |= {n for n, code in codes.items() if code.value == _CODES.BadWriteNotSupported}
        # Without its status code, a doubtful number would pass for a sound one.
        codes |= await self._write(
            {n: ua.DataValue(self._bare(n, values[n])) for n in values if n in self.bare}
        )
        refusals = listing(f"{n.address} ({c.name})" for n, c in codes.items() if not c.is_good())
        if refusals and refusals != self.refusals:
            self.tell(f"The server refused to write {refusals}.")
        self.refusals = refusals

    def _value(self, node: Node, answer: Answer, status: str, stamp: datetime | None) -> Any:
        if node.role == STATUS:
            return ua.DataValue(ua.Variant(status, _TYPES.String), SourceTimestamp=stamp)
        number = answer.get("values" if node.role == ESTIMATE else "sigmas", {}).get(node.name)
        if number is None:
            number, code = math.nan, _CODES.BadNoData
        else:
            code = _CODES.Good if status == OK else _CODES.UncertainSubNormal
        variant = ua.Variant(number, self.types[node])
        return ua.DataValue(variant, ua.StatusCode(code), SourceTimestamp=stamp)

    def _bare(self, node: Node, value: Any) -> Any:
        return value.Value if _is_good(value) else ua.Variant(math.nan, self.types[node])

    async def _read(self, ids: list[Any], attribute: Any) -> list[Any]:
        def send(some: list[Any]) -> Any:
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
            request.NodesToRead = [
                ua.ReadValueId(NodeId=one, AttributeId=attribute) for one in some
            ]
            return self.client.uaclient.read(request)

        return await self._in_parts("read", ids, send)

    async def _write(self, values: dict[Node, Any]) -> dict[Node, Any]:
        def send(some: list[Node]) -> Any:
            ids = [self.ids[node] for node in some]
            return self.client.uaclient.write_attributes(ids, [values[node] for node in some])

        return dict(zip(values, await self._in_parts("write", list(values), send), strict=True))

    async def _in_parts(
        self, service: str, items: list[Any], send: Callable[[list[Any]], Awaitable[list[Any]]]
    ) -> list[Any]:
        """Send requests within the server's limit, which is halved if it proves to be lower."""
        results: list[Any] = []
        start = 0
        while some := items[start : start + self.limits[service]]:
            try:
                results += await send(some)
                start += len(some)
            except ua.UaStatusCodeError as error:
                if error.code != _CODES.BadTooManyOperations or len(some) == 1:
                    raise
                self.limits[service] = len(some) // 2
        return results


def _is_good(value: Any) -> bool:
    return value.StatusCode is None or bool(value.StatusCode.is_good())


def _judge(value: Any, latest: float) -> Point | str:
    """A node's value as a reading, or why it is none."""
    number, stamp = value.Value.Value, value.SourceTimestamp or value.ServerTimestamp
    if not _is_good(value):
        return str(value.StatusCode.name)
    if not isinstance(number, int | float) or not math.isfinite(number):
        return "not a number"
    if stamp is None or stamp.timestamp() <= 0:
        return "no time stamp"
    if stamp.timestamp() > latest:
        return "stamped ahead of the server's clock"
    confirmed = value.ServerTimestamp.timestamp() if value.ServerTimestamp else 0.0
    return Point(float(number), stamp.timestamp(), confirmed if confirmed <= latest else 0.0)
