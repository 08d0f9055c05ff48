// What is flashed, and when: to calibrate, to spell, and to replay.

import { LAYOUT } from "./matrix.js";

const FLASH_S = 0.125;
const PAUSE_S = 2.5;
const CALIBRATION_REPETITIONS = 10;
const MOST_REPETITIONS = 15;

/** Every row and column once in each repetition, in random order, and none twice running. */
function* flashOrder(repetitions) {
  for (let last; repetitions--; ) {
    const codes = Object.keys(LAYOUT).map(Number);
    while (codes.length) {
      const index = Math.floor(Math.random() * codes.length);
      if (codes[index] !== last) yield (last = codes.splice(index, 1)[0]);
    }
  }
}

function flash(source, pace, code, selection, meant) {
  return pace.flash(LAYOUT[code], FLASH_S, (time) => {
    source.flash({ code, selection, time, isTarget: LAYOUT[code].includes(meant) });
    source.advance(FLASH_S);
  });
}

async function rest(source, pace, seconds) {
  source.advance(seconds);
  await pace.rest(seconds);
}

/** Show each symbol, and then flash while the person counts its flashes. */
export async function calibrate(source, pace, view, symbols) {
  const total = symbols.length * CALIBRATION_REPETITIONS * Object.keys(LAYOUT).length;
  let done = 0;
  for (const [selection, symbol] of symbols.entries()) {
    view.prompt(`Symbol ${selection + 1} of ${symbols.length}: look at  ${symbol}  and silently count its flashes.`);
    view.matrix.mark("target", [symbol]);
    await rest(source, pace, 1.5 * PAUSE_S);
    view.matrix.mark("target");
    for (const code of flashOrder(CALIBRATION_REPETITIONS)) {
      await flash(source, pace, code, selection, symbol);
      view.progress(++done / total);
    }
    await rest(source, pace, 1.5);
  }
}

/**
 * One selection after another. `heard` has the latest that was `decided`, and that seemed `idle`.
 * `nextMeant` gives the symbol that a simulated person attends to, or null once they have said it all.
 */
export async function spell(source, pace, view, heard, nextMeant) {
  for (let selection = 0; nextMeant() !== null; selection++) {
    await rest(source, pace, PAUSE_S);
    view.matrix.mark("chosen");
    const meant = nextMeant();
    for (const code of flashOrder(MOST_REPETITIONS)) {
      if (Math.max(heard.decided, heard.idle) >= selection) break;
      await flash(source, pace, code, selection, meant);
    }
    source.end();
    while (heard.decided < selection) await rest(source, pace, FLASH_S);
  }
}

/** A recording at its own pace. What a live speller would not have flashed is sent, but skipped on the screen. */
export async function replay(recording, stream, pace, view, heard) {
  const { flashes, layout, length, signal } = recording;
  let sent = 0;
  const sendUpTo = (stop) => {
    for (let next; sent < stop; sent = next) {
      next = Math.min(stop, sent + Math.ceil(signal.sfreq));
      stream.samples(recording.between(sent, next));
    }
  };
  for (const [n, { onset, code, selection }] of flashes.entries()) {
    const next = flashes[n + 1];
    const send = () => {
      stream.flash(onset, code, selection);
      sendUpTo(Math.min(length, next?.onset ?? length));
    };
    const isLast = next?.selection !== selection;
    if (heard.decided >= selection) send();
    else await pace.flash(layout[code] ?? [], isLast ? FLASH_S : Math.max(0.1, (next.onset - onset) / signal.sfreq), send);
    if (isLast) {
      stream.end();
      await pace.rest(PAUSE_S / 2);
      view.matrix.mark("chosen");
    }
  }
  stream.finish();
  while (heard.decided < flashes.at(-1).selection) await pace.rest(FLASH_S);
}
