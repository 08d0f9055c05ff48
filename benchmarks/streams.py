"""Many live streams on one server, at real speed: `python benchmarks/streams.py [--streams 150] [--seconds 300]`.

Each is a simulated person with a model of their own, the default decoder and the English prior: 8 channels at 256 Hz in
chunks of 8 samples, and 8 flashes a second with no pauses. The load comes from this process, on the same machine.

Latency runs to the arrival of a flash's posterior, from the moment of its epoch's last sample, and from the moment at
which that sample's chunk was complete. Both are by the schedule, so falling behind at either end counts in full.
"""

import argparse
import asyncio
import gc
import json
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson
import psutil
import uvloop
from serving import PERSON, clone_first_person, workspace
from websockets.asyncio.client import ClientConnection, connect

from evokd.recordings.layout import Layout
from evokd.signal.config import Preprocessing
from evokd.signal.epoching import epoch_window
from evokd_serving.launch import Server, serving

SFREQ, CHUNK, SAMPLES_PER_FLASH, FLASHES_PER_SELECTION = 256, 8, 32, 96
_TEXT = "THANK_YOU_FOR_THE_WATER_"
_EPOCH = epoch_window(SFREQ, 0.0, Preprocessing()).stop


@dataclass(frozen=True)
class Script:
    """The EEG and the flashes that every stream plays, each from a place of its own."""

    data: np.ndarray
    codes: list[int]
    meant: list[str]

    @classmethod
    def lasting(cls, seconds: float) -> "Script":
        layout, rng = Layout.matrix(), np.random.default_rng(0)
        n_selections = int(seconds * SFREQ / SAMPLES_PER_FLASH / FLASHES_PER_SELECTION) + 3
        codes = np.concatenate([rng.permutation(12) + 1 for _ in range(n_selections * FLASHES_PER_SELECTION // 12)])
        meant = [_TEXT[n % len(_TEXT)] for n in range(n_selections)]
        is_target = np.array([meant[n // FLASHES_PER_SELECTION] in layout.groups[c] for n, c in enumerate(codes)])
        data = PERSON.watch(SAMPLES_PER_FLASH * np.arange(len(codes)), is_target, rng)
        return cls(data.astype("<f4"), codes.tolist(), meant)


@dataclass
class Tally:
    flashes: int = 0
    warnings: int = 0
    right: list[bool] = field(default_factory=list)
    from_sample_s: list[float] = field(default_factory=list)
    from_chunk_s: list[float] = field(default_factory=list)
    sent_late_s: list[float] = field(default_factory=list)


async def play(
    link: ClientConnection, script: Script, first: int, start_s: float, seconds: float, tally: Tally
) -> None:
    """One person, from the script's sample `first` on."""
    n_samples, onsets = int(seconds * SFREQ), list[int]()

    async def send() -> None:
        for stop in range(CHUNK, n_samples + 1, CHUNK):
            await asyncio.sleep(start_s + stop / SFREQ - time.monotonic())
            await link.send(script.data[:, first + stop - CHUNK : first + stop].tobytes())
            number, since = divmod(first + stop - 1, SAMPLES_PER_FLASH)
            if since < CHUNK and (onset := stop - 1 - since) + _EPOCH + CHUNK <= n_samples:
                onsets.append(onset)
                tally.sent_late_s.append(time.monotonic() - start_s - stop / SFREQ)
                flash = {"onset": onset, "code": script.codes[number], "selection": number // FLASHES_PER_SELECTION}
                await link.send(orjson.dumps({"type": "flash", **flash}), text=True)
        await link.send('{"type": "finish"}')

    sender = asyncio.create_task(send())
    async for text in link:
        elapsed_s, frame = time.monotonic() - start_s, orjson.loads(text)
        if frame["type"] == "posterior" and frame["score"] is not None:
            stop = onsets[frame["flash"]] + _EPOCH
            tally.from_sample_s.append(elapsed_s - stop / SFREQ)
            tally.from_chunk_s.append(elapsed_s - (stop + -stop % CHUNK) / SFREQ)
        elif frame["type"] == "decision" and frame["outcome"] == "stopped":
            tally.right.append(frame["symbol"] == script.meant[frame["selection"]])
        elif frame["type"] in ("warning", "error"):
            tally.warnings += 1
    await sender
    tally.flashes += len(onsets)


async def connect_to(server: Server, person: int) -> ClientConnection:
    url = f"{server.url.replace('http', 'ws')}/v1/users/p{person:05d}/stream"
    headers = {"Authorization": f"Bearer {server.token}"}
    return await connect(url, additional_headers=headers, compression=None, proxy=None, open_timeout=60)


async def open_stream(server: Server, person: int) -> ClientConnection:
    link = await connect_to(server, person)
    signal = {"sfreq": SFREQ, "channels": PERSON.channels, "layout": Layout.matrix().to_json()}
    await link.send(json.dumps({"type": "start", **signal, "language": "en"}))
    if (ready := json.loads(await link.recv()))["type"] != "ready":
        raise RuntimeError(ready["message"])
    return link


async def load(server: Server, n_streams: int, seconds: float) -> dict[str, Any]:
    script, tally, rng = Script.lasting(seconds), Tally(), np.random.default_rng(1)
    links = await asyncio.gather(*(open_stream(server, person) for person in range(n_streams)))
    workers, memory_mb = psutil.Process(server.process.pid).children(), []
    held = [sum(c.status == psutil.CONN_ESTABLISHED for c in worker.net_connections()) for worker in workers]

    async def watch_memory() -> None:
        for _ in range(10):
            await asyncio.sleep(seconds / 10)
            memory_mb.append(sum(worker.memory_info().rss for worker in workers) / 1e6)

    gc.freeze()
    for process in [*workers, generator := psutil.Process()]:
        process.cpu_percent()
    psutil.cpu_times_percent()
    # People are not in step: each has their own place in a selection, and their own phase of chunks and flashes.
    firsts = rng.integers(SAMPLES_PER_FLASH * FLASHES_PER_SELECTION, size=n_streams).tolist()
    starts_s = (time.monotonic() + rng.uniform(0.1, 1.1, n_streams)).tolist()
    people = zip(links, firsts, starts_s, strict=True)
    await asyncio.gather(watch_memory(), *(play(link, script, *at, seconds, tally) for link, *at in people))
    return {
        "streams_of_each_worker": held,
        "flashes": tally.flashes,
        "dropped": tally.flashes - len(tally.from_sample_s),
        "warnings": tally.warnings,
        "symbols_typed": len(tally.right),
        "share_right": float(np.mean(tally.right)),
        "from_last_sample_ms": _percentiles(tally.from_sample_s),
        "from_its_chunk_ms": _percentiles(tally.from_chunk_s),
        "load_sent_late_ms": _percentiles(tally.sent_late_s),
        "percent_stolen_by_hypervisor": getattr(psutil.cpu_times_percent(), "steal", 0.0),
        "workers_mb_at_each_tenth": memory_mb,
        "cores": {"workers": [w.cpu_percent() / 100 for w in workers], "load": generator.cpu_percent() / 100},
    }


def _percentiles(times_s: list[float]) -> dict[str, float]:
    values = 1000 * np.percentile(times_s, [50, 99, 99.9, 100])
    return dict(zip(("median", "p99", "p99.9", "max"), values.tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=150)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--workers", type=int, default=1)
    asked = parser.parse_args()
    with workspace() as registry:
        clone_first_person(registry, asked.streams)
        with serving(registry.workspace, asked.workers) as server:
            server.wait()
            figures = vars(asked) | uvloop.run(load(server, asked.streams, asked.seconds))
    print(json.dumps(json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 2)), indent=1))


if __name__ == "__main__":
    main()
