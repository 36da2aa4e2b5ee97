"""The daemon's two ZeroMQ sockets."""

import ipaddress
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgpack
import msgspec
import zmq

from recorder.errors import BadInput, Refused
from recorder.service.messages import MAX_COMMAND_BYTES, TOPICS, Published

Sender = list[bytes]
"""The frames that lead a reply back to its client."""

_QUEUED_PER_PEER = 64
_HANG_UP_BYTES = 16 << 20
"""A command above this ends the connection; a smaller one that is too long gets an answer."""
_TOPIC_OF = {kind: topic.encode() for topic, kind in TOPICS.items()}


def require_local(address: str) -> str:
    """The address as ZeroMQ binds it."""
    scheme, _, rest = address.partition("://")
    host, _, port = rest.rpartition(":")
    if scheme == "ipc" and rest:
        return address
    if scheme != "tcp" or not (port == "*" or (port.isdecimal() and int(port[:9]) < 65536)):
        raise BadInput(f"{address!r} is not an address like tcp://127.0.0.1:5560 or ipc://PATH")
    host = "127.0.0.1" if host == "localhost" else host
    try:
        if ipaddress.ip_address(host.strip("[]")).is_loopback:
            return f"tcp://{host}:{port}"
    except ValueError:
        pass
    raise Refused(
        f"{address} is not a loopback address, and anyone who reached it could make sound"
    )


class Sockets:
    def __init__(self, control: str, publish: str) -> None:
        addresses = require_local(control), require_local(publish)
        self._context = zmq.Context()
        self._context.linger = 500
        self.control = self._context.socket(zmq.ROUTER)
        self._publish = self._context.socket(zmq.PUB)
        self._seq: Counter[bytes] = Counter()
        for socket, address in zip((self.control, self._publish), addresses, strict=True):
            socket.hwm, socket.maxmsgsize = _QUEUED_PER_PEER, _HANG_UP_BYTES
            socket.ipv6 = "[" in address
            try:
                socket.bind(address)
            except zmq.ZMQError as error:
                self.close()
                raise Refused(
                    f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}"
                ) from None

    @property
    def addresses(self) -> tuple[str, str]:
        control, publish = (
            socket.getsockopt_string(zmq.LAST_ENDPOINT) for socket in (self.control, self._publish)
        )
        return control, publish

    def publish(self, message: Published) -> None:
        topic = _TOPIC_OF[type(message)]
        body = msgspec.to_builtins(message) | {"seq": self._seq[topic]}
        self._seq[topic] += 1
        self._publish.send_multipart([topic, msgpack.packb(body)])

    def requests(self) -> Iterator[tuple[Sender, dict[str, Any]]]:
        """Some of the waiting commands. Those that are no msgpack map are answered here."""
        for _ in range(_QUEUED_PER_PEER):
            try:
                frames = self.control.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            envelope = frames.index(b"") + 1 if b"" in frames[:-1] else 1
            sender, parts = frames[:envelope], frames[envelope:]
            try:
                request = _unpack(parts)
            except BadInput as error:
                self.refuse(sender, str(error))
            else:
                yield sender, request

    def answer(self, sender: Sender, fields: object = None) -> None:
        self._reply(sender, {"ok": True} | msgspec.to_builtins(fields or {}))

    def refuse(self, sender: Sender, error: str) -> None:
        self._reply(sender, {"ok": False, "error": error})

    def _reply(self, sender: Sender, body: dict[str, Any]) -> None:
        self.control.send_multipart([*sender, msgpack.packb(body, unicode_errors="replace")])

    def close(self) -> None:
        self._context.destroy()


def _unpack(parts: list[bytes]) -> dict[str, Any]:
    if sum(map(len, parts)) > MAX_COMMAND_BYTES:
        raise BadInput(f"a command is at most {MAX_COMMAND_BYTES // 1024} KiB")
    try:
        (body,) = parts
        request = msgpack.unpackb(body)
    except (ValueError, TypeError):
        request = None
    if not isinstance(request, dict) or not isinstance(request.get("command"), str):
        raise BadInput('a command is one msgpack map, such as {"command": "status"}')
    return request
