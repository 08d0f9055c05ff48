// Samples are a Float32Array that holds one channel after another, as the service takes them.

export function unpack({ float32 }) {
  const text = atob(float32);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}

export function pack(samples, nChannels) {
  const bytes = new Uint8Array(samples.buffer, samples.byteOffset, samples.byteLength);
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192) text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return { shape: [nChannels, samples.length / nChannels], float32: btoa(text) };
}

export function channel(samples, nChannels, row) {
  const length = samples.length / nChannels;
  return samples.subarray(row * length, (row + 1) * length);
}

/** So many samples of every channel. `fill(row, target)` writes one channel's. */
export function build(nChannels, length, fill) {
  const samples = new Float32Array(nChannels * length);
  for (let row = 0; row < nChannels; row++) fill(row, channel(samples, nChannels, row));
  return samples;
}

/** Takes what a stream takes, and makes a recording of it for calibration. */
export class Recorder {
  backlog = 0;
  #chunks = [];
  #events = { onsets: [], codes: [], selections: [] };
  #length = 0;

  constructor(signal) {
    this.signal = signal;
  }

  samples(chunk) {
    this.#chunks.push(chunk);
    this.#length += chunk.length / this.signal.channels.length;
  }

  /** The last sample is held. Calibration leaves out epochs that are flat. */
  gap(length) {
    const [n, last] = [this.signal.channels.length, this.#chunks.at(-1)];
    this.samples(build(n, length, (row, target) => target.fill(last ? channel(last, n, row).at(-1) : 0)));
  }

  flash(onset, code, selection) {
    this.#events.onsets.push(onset);
    this.#events.codes.push(code);
    this.#events.selections.push(selection);
  }

  end() {}

  recording(layout, symbols) {
    const n = this.signal.channels.length;
    const data = build(n, this.#length, (row, target) => {
      let at = 0;
      for (const chunk of this.#chunks) {
        target.set(channel(chunk, n, row), at);
        at += chunk.length / n;
      }
    });
    const targets = [...new Set(this.#events.selections)].map((selection) => symbols[selection]);
    return { ...this.signal, ...this.#events, data: pack(data, n), layout, targets };
  }
}
