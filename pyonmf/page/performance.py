"""The server's pipe to the audio process."""

import asyncio
import json
import os
import threading
from typing import Any

from pyonmf.child import Message, parent_pipe


class PerformancePipe:
    """It ends this process when the audio process has gone, however that went."""

    def __init__(self) -> None:
        self._messages: asyncio.Queue[Message] = asyncio.Queue()
        self._pipe = parent_pipe()
        self._turn = asyncio.Lock()
        self._loop = asyncio.get_running_loop()
        threading.Thread(target=self._read, daemon=True).start()  # Windows cannot poll a pipe

    def _read(self) -> None:
        for message in self._pipe:
            self._loop.call_soon_threadsafe(self._messages.put_nowait, message)
        os._exit(0)

    def send(self, message: object) -> None:
        self._pipe.send(json.dumps(message))

    async def receive(self) -> Any:
        """Most messages are JSON, in which a browser would refuse a NaN. The score is not."""
        (message,) = await self._messages.get()
        if isinstance(message, str):
            return json.loads(message, parse_constant=lambda _: None)
        return message

    async def _exchange(self, question: object) -> Any:
        async with self._turn:
            self.send(question)
            return await self.receive()

    async def ask(self, *question: object) -> Any:
        """Shielded, or the answer to one who has left would go to the next who asks."""
        return await asyncio.shield(self._exchange(question))
