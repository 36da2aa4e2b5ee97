"""One open page: its WebSocket, and what is waiting to be sent to it."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

from recorder.errors import RecorderError, Refused, explain

REVOKED = 4401
"""The WebSocket's closing code that tells the page not to try again."""
_MAX_PENDING = 16
_LOOK_EVERY_S = 0.5

Obey = Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]


class _Asked(msgspec.Struct):
    id: int
    request: dict[str, Any]


class Viewer:
    def __init__(self, socket: web.WebSocketResponse, paired: Callable[[], object]) -> None:
        self._socket, self._paired = socket, paired
        self._newest: dict[str, bytes] = {}
        """By topic. A tablet on a poor link skips messages, and costs no memory."""
        self._news = asyncio.Event()

    def offer(self, topic: str, message: bytes) -> None:
        self._newest[topic] = message
        self._news.set()

    async def serve(self, obey: Obey) -> None:
        """Commands run side by side, so that a slow one holds up no other."""
        tasks = {asyncio.create_task(self._feed())}
        try:
            async for frame in self._socket:
                if frame.type != WSMsgType.TEXT or not await self._still_paired():
                    break
                asked = msgspec.json.decode(frame.data, type=_Asked)
                if len(tasks) > _MAX_PENDING and asked.request.get("command") != "stop":
                    await self._answer(asked, _too_many)
                else:
                    tasks.add(task := asyncio.create_task(self._answer(asked, obey)))
                    task.add_done_callback(tasks.discard)
        except (msgspec.DecodeError, RecursionError):
            await self._socket.close(code=1007, message=b'expected {"id": N, "request": {...}}')
        finally:
            for task in tasks:
                task.cancel()

    async def _still_paired(self) -> bool:
        if not (paired := bool(self._paired())):
            await self._socket.close(code=REVOKED)
        return paired

    async def _feed(self) -> None:
        while await self._still_paired():
            while self._newest:
                await self._send(self._newest.pop(next(iter(self._newest))))
                if not await self._still_paired():
                    return
            self._news.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _LOOK_EVERY_S)

    async def _answer(self, asked: _Asked, obey: Obey) -> None:
        try:
            reply = await obey(asked.request)
        except (RecorderError, OverflowError, msgspec.ValidationError) as error:
            reply = {"ok": False, "error": str(error)}
        except OSError as error:
            reply = {"ok": False, "error": explain(error)}
        if await self._still_paired():
            await self._send(msgspec.json.encode({"id": asked.id, "reply": reply}))

    async def _send(self, message: bytes) -> None:
        with suppress(ConnectionError):  # `serve` sees that too, and ends
            await self._socket.send_frame(message, WSMsgType.TEXT)


async def _too_many(_: dict[str, Any]) -> dict[str, Any]:
    raise Refused("too many requests at once")
