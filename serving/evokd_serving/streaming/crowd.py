"""A worker's open streams. When there are many, their flashes are scored together, and they query in turns."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from prometheus_client import Gauge

from evokd.decoding.streaming.stream import StreamDecoder
from evokd_serving.protocol.limits import Limits
from evokd_serving.protocol.refusals import Refusal

# With fewer streams, a flash would seldom find company. The more there are, the more a longer wait saves.
_LEAST_STREAMS, _GATHER_S_PER_STREAM, _LONGEST_GATHER_S = 24, 6e-5, 0.008
_QUERIES_PER_S = 4

_STREAMS = Gauge("evokd_open_streams", "WebSocket streams that are open.", multiprocess_mode="livesum")


class Crowd:
    """It belongs to the event loop."""

    def __init__(self) -> None:
        self._people = Counter[str]()
        self._due: list[StreamDecoder] = []
        self._scored = asyncio.Event()
        self._asking = asyncio.Lock()
        self.size = 0

    @contextmanager
    def place(self, person: str, limits: Limits) -> Iterator[None]:
        """Hold one for as long as a stream is open."""
        for limit, n_open in ("streams", self.size), ("streams_per_person", self._people[person]):
            if n_open >= getattr(limits, limit):
                raise Refusal(429, "too_many_requests", f"the limit on {limit} is {n_open}; close one first", 2)
        self._people[person] += 1
        self.size += 1
        try:
            with _STREAMS.track_inprogress():
                yield
        finally:
            self._people -= Counter([person])
            self.size -= 1

    async def score_ahead(self, decoder: StreamDecoder) -> None:
        """Wait a moment for other streams' flashes. Nearly all of one flash's cost is overhead, which they share."""
        if self.size >= _LEAST_STREAMS:
            if not self._due:
                wait_s = min(self.size * _GATHER_S_PER_STREAM, _LONGEST_GATHER_S)
                asyncio.get_running_loop().call_later(wait_s, self._score)
            self._due.append(decoder)
            await self._scored.wait()

    async def turn_to_query(self) -> None:
        """Wait for it. A query takes the interpreter from those who are spelling, and several at once stall them."""
        async with self._asking:
            await asyncio.sleep(1 / _QUERIES_PER_S)

    def _score(self) -> None:
        with suppress(Exception):  # Each then scores alone, so that only the stream at fault fails, and logs why.
            StreamDecoder.score_ahead(self._due)
        self._scored.set()
        self._due, self._scored = [], asyncio.Event()
