"""Child processes that cannot outlive their parent.

Each child has a line to the parent, and exits when that closes. The kernel closes it however the
parent ends. A child holds nothing that needs saving, so it does not wind down.
"""

import asyncio
import multiprocessing
import os
import pickle
import signal
import socket
import struct
import sys
import traceback
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeAlias

from mdstream.errors import MdstreamError

_LENGTH = struct.Struct("=I")
_BUFFER_BYTES = 1 << 20
_MAX_BACKLOG_BYTES = 64 << 20


class Line:
    """Carries objects between two of our own processes, over a socket that has no address."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def open(cls, end: socket.socket) -> Self:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        return cls(*await asyncio.open_connection(sock=end, limit=_BUFFER_BYTES))

    def send(self, message: object) -> None:
        """Never waits. The message is dropped if the other end is far behind, or gone."""
        backlog_bytes = self._writer.transport.get_write_buffer_size()
        if backlog_bytes < _MAX_BACKLOG_BYTES and not self._writer.is_closing():
            data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self._writer.write(_LENGTH.pack(len(data)) + data)

    async def receive(self) -> Any:
        """Raises EOFError once the other end has gone."""
        try:
            (length,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
            return pickle.loads(await self._reader.readexactly(length))
        except ConnectionError:
            raise EOFError from None

    def close(self) -> None:
        self._writer.transport.abort()


Orders: TypeAlias = asyncio.Queue[Any]
Role: TypeAlias = Callable[[Line, Orders], Awaitable[None]]
"""A child's work. It reports on the line, where an exception tells the parent why it failed."""


@contextmanager
def child_processes(roles: Mapping[str, Role]) -> Iterator[dict[str, socket.socket]]:
    """Gives the parent's end of each child's line. Call it before any thread or loop has begun."""
    # A fork spares each child a second of imports, but other systems' libraries do not survive one.
    forks = sys.platform == "linux"
    context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
    ends: dict[str, socket.socket] = {}
    children = []
    try:
        for name, role in roles.items():
            ends[name], childs_end = socket.socketpair()
            with childs_end:
                inherited = list(ends.values()) if forks else []
                child = context.Process(target=_run, args=(role, childs_end, inherited), name=name)
                child.start()
            children.append(child)
        yield ends
    finally:
        for child in children:
            child.kill()
        for child in children:
            child.join()
        for end in ends.values():
            end.close()


def _run(role: Role, end: socket.socket, inherited: Sequence[socket.socket]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all, and the parent answers it.
    for parents_end in inherited:
        parents_end.close()
    asyncio.run(_serve(role, end))


async def _serve(role: Role, end: socket.socket) -> None:
    line, orders = await Line.open(end), Orders()
    listening = asyncio.create_task(_listen(line, orders))
    try:
        await role(line, orders)
    except (MdstreamError, OSError) as error:
        line.send(error)
    except Exception:
        traceback.print_exc()
        os._exit(1)
    await listening


async def _listen(line: Line, orders: Orders) -> None:
    try:
        while True:
            orders.put_nowait(await line.receive())
    finally:
        os._exit(0)
