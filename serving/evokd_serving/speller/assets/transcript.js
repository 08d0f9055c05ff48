// The typed text, and the selections of the running stream that it came from.

import { BACKSPACE, SPACE } from "./matrix.js";

const SPACES = [SPACE, "sp", "space", "␣"];
const BACKSPACES = [BACKSPACE, "<", "bs", "del", "backspace"];

export class Transcript {
  #before = "";
  #entries = [];

  get text() {
    return this.#entries.reduce((text, { symbol }) => written(text, symbol), this.#before);
  }

  /** Start from this text, with no selection left to correct. */
  reset(text = this.text) {
    [this.#before, this.#entries] = [text, []];
  }

  add(selection, symbol) {
    this.#entries.push({ selection, symbol });
  }

  /** Replace the last symbol or, with null, take it back. Returns its selection, if there is one. */
  correct(symbol) {
    const selection = this.#entries.pop()?.selection;
    if (selection !== undefined && symbol !== null) this.add(selection, symbol);
    return selection;
  }

  /** What a person who wants to say `message` would choose next; null if it is said. */
  nextFor(message) {
    if (!message.startsWith(this.text)) return BACKSPACE;
    return message[this.text.length]?.replace(" ", SPACE) ?? null;
  }
}

function written(text, symbol) {
  if (BACKSPACES.includes(symbol.toLowerCase())) return [...text].slice(0, -1).join("");
  return text + (SPACES.includes(symbol.toLowerCase()) ? " " : symbol);
}
