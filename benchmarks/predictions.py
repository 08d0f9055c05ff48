"""What a language model's predictions cost: `python benchmarks/predictions.py [--parts bits,service]`.

bits: the prior's bits a character on every message of `messages/aac.txt`, each from a fresh start.
service: one worker, held to one core. First one person asks the route after every character of some messages. Then 20
simulated people type at once on keyboards, at real speed, with 8 channels at 256 Hz in chunks of 8 samples. A flash's
latency runs from the moment at which its epoch's last chunk was due to the arrival of its answer.
"""

import asyncio
import json
import os
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import psutil
import uvloop
from people import each, parser
from serving import PERSON, clone_first_person, workspace
from streams import CHUNK, SAMPLES_PER_FLASH, SFREQ, connect_to
from typing_speed import MODEL, PAUSE_S, language_model, next_key

from evokd.decoding.streaming.replies import Offer
from evokd.registry.promotion import promote
from evokd.signal.config import Preprocessing
from evokd.signal.epoching import epoch_window
from evokd.spelling.flashing import FlashQueue
from evokd.spelling.keyboard import Keyboard
from evokd.spelling.language import Language
from evokd.spelling.language_model import LanguageModel
from evokd.spelling.prediction import bits_per_character
from evokd_serving.launch import Server, serving

SYMBOLS = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_'.,?!"]
_EPOCH = epoch_window(SFREQ, 0.0, Preprocessing()).stop
Times = dict[str, list[float]]


def bits(folder: Path, messages: list[str]) -> dict[str, float]:
    model, parts = LanguageModel(folder), [messages[n::8] for n in range(8)]
    costs = each(lambda n: bits_per_character(model, parts[n], SYMBOLS), range(8))
    plain = [
        Language(text=message[:at]).prior(SYMBOLS)[SYMBOLS.index(symbol)]
        for message in messages
        for at, symbol in enumerate(message.upper().replace(" ", "_"))
    ]
    with_model = np.average(list(costs.values()), weights=[len("".join(part)) for part in parts])
    return {"with_model": float(with_model), "plain_prior": float(-np.log2(plain).mean())}


def ask_route(server: Server, messages: list[str], times: Times) -> None:
    """The messages run on as one text, so that the model's context is full."""
    text = ". ".join(messages)
    with server.client() as client:
        client.predict("p00000", SYMBOLS)
        for at in range(1, len(text)):
            started = time.perf_counter()
            reply = client.predict("p00000", SYMBOLS, Language(text=text[:at]))
            assert reply.source == "model"
            times["after_a_word" if text[at - 1] in " ." else "within_a_word"].append(time.perf_counter() - started)


async def type_away(server: Server, person: int, messages: list[str], seconds: float, times: Times) -> None:
    link = await connect_to(server, person)
    start = {"sfreq": SFREQ, "channels": PERSON.channels, "language": "en", "keyboard": {}}
    await link.send(json.dumps({"type": "start", **start}))
    rng, (visual, attended), message = np.random.default_rng(person), PERSON.responses(), " ".join(messages).upper()
    eeg, onsets = PERSON.background(round((seconds + 2) * SFREQ), rng).astype("<f4"), list[int]()
    await link.recv()
    start_s = time.monotonic() + 3 + rng.uniform(0, PAUSE_S)
    offer, flashes, due_s, decided_s = None, FlashQueue(Keyboard().spacing), np.inf, None

    async def listen() -> None:
        nonlocal offer, flashes, due_s, decided_s
        async for text in link:
            frame, now_s = orjson.loads(text), time.monotonic()
            if frame.get("score") is not None:
                stop = onsets[frame["flash"]] + _EPOCH
                times["flash"].append(now_s - start_s - (stop + -stop % CHUNK) / SFREQ)
            elif frame["type"] == "decision":
                due_s, decided_s = np.inf, now_s
            elif frame["type"] == "offer":
                offer, flashes, due_s = Offer(**frame), FlashQueue(Keyboard().spacing), now_s + PAUSE_S
                times["offer"] += [now_s - decided_s] if decided_s else []
            elif frame["type"] == "plan":
                flashes.follow(frame["first"], frame["flashes"])

    listener = asyncio.create_task(listen())
    for first in range(0, int(seconds * SFREQ), CHUNK):
        await asyncio.sleep(start_s + (first + CHUNK) / SFREQ - time.monotonic())
        if offer and first % SAMPLES_PER_FLASH == 0 and time.monotonic() > due_s:
            cells = flashes.next()
            eeg[:, first : first + visual.shape[1]] += visual + (next_key(offer, message) in cells) * attended
            onsets.append(first)
            await link.send(json.dumps({"type": "flash", "onset": first, "selection": offer.selection, "cells": cells}))
        await link.send(eeg[:, first : first + CHUNK].tobytes())
    await link.send('{"type": "finish"}')
    await listener


async def crowd(server: Server, messages: list[str], n_people: int, seconds: float, times: Times) -> None:
    await asyncio.gather(*(type_away(server, n, messages[n::n_people], seconds, times) for n in range(n_people)))


def service(folder: Path, messages: list[str], n_people: int, seconds: float) -> dict[str, Any]:
    times: Times = defaultdict(list)
    with workspace() as registry:
        clone_first_person(registry, n_people)
        with serving(registry.workspace, 1) as server:
            server.wait()
            worker = max(psutil.Process(server.process.pid).children(), key=lambda child: child.memory_info().rss)
            core, *others = sorted(os.sched_getaffinity(0))
            for thread in worker.threads():
                os.sched_setaffinity(thread.id, {core})
            os.sched_setaffinity(0, others or {core})
            before = worker.memory_info().rss
            promote(registry, registry.register_language_model(folder))
            ask_route(server, messages[:15], times)
            added = worker.memory_info().rss - before
            uvloop.run(crowd(server, messages, n_people, seconds, times))
            memory_mb = {"model": added / 1e6, "model_and_people": (worker.memory_info().rss - before) / 1e6}
    milliseconds = {
        name: {"n": len(values)} | {f"p{at}": 1000 * np.percentile(values, at) for at in (50, 99, 100)}
        for name, values in times.items()
    }
    return {"milliseconds": milliseconds, "added_mb": memory_mb}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--model", default=MODEL, help="a name on Hugging Face, or a folder")
    options.add_argument("--parts", default="bits,service")
    options.add_argument("--people", type=int, default=20)
    options.add_argument("--seconds", type=float, default=60)
    asked, figures = options.parse_args(), {}
    messages = (asked.data / "messages" / "aac.txt").read_text().splitlines()
    with tempfile.TemporaryDirectory() as scratch:
        folder = language_model(asked.model, asked.cache or Path(scratch))
        if "bits" in asked.parts:
            figures["bits_per_character"] = bits(folder, messages)
        if "service" in asked.parts:
            figures |= service(folder, messages, asked.people, asked.seconds)
    print(json.dumps(json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 3)), indent=1))


if __name__ == "__main__":
    main()
