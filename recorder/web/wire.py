"""The gateway's side of the ZeroMQ sockets."""

from collections.abc import AsyncIterator
from typing import Any

import msgspec
import zmq
import zmq.asyncio

from recorder.errors import Refused
from recorder.web.settings import Endpoint

_ANSWER_WITHIN_MS = 60_000


class _Outcome(msgspec.Struct):
    ok: bool
    error: str | None = None
    """A status has one too."""


class Wire:
    def __init__(self, control: Endpoint, publish: Endpoint) -> None:
        self._control, self._publish = control, publish
        self._context = zmq.asyncio.Context()
        self._context.linger = 0

    async def ask(self, request: dict[str, Any]) -> bytes:
        """Gives the packed answer. Each command has its own socket, so none waits for another."""
        with self._connect(zmq.REQ, self._control) as socket:
            await socket.send(msgspec.msgpack.encode(request))
            if not await socket.poll(_ANSWER_WITHIN_MS):
                raise Refused("the recorder does not answer")
            answer = await socket.recv()
        if not (outcome := msgspec.msgpack.decode(answer, type=_Outcome)).ok:
            raise Refused(outcome.error)
        return answer

    async def messages(self, *topics: str) -> AsyncIterator[tuple[str, bytes]]:
        with self._connect(zmq.SUB, self._publish) as socket:
            for topic in topics:
                socket.subscribe(topic)
            while True:
                name, body = await socket.recv_multipart()
                yield name.decode(), body

    def _connect(self, kind: int, endpoint: Endpoint) -> zmq.asyncio.Socket:
        socket = self._context.socket(kind)
        socket.ipv6, socket.rcvhwm = "[" in endpoint.address, 16
        if endpoint.curve:
            keys = (key.encode() for key in endpoint.curve)
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = keys
        socket.connect(endpoint.address)
        return socket
