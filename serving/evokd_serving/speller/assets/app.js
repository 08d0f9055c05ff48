// The page's controls, and the two things that it does: calibrate and spell.

import { FastForward, LAYOUT, RealTime, SPACE } from "./matrix.js";
import * as paradigm from "./paradigm.js";
import { Recording } from "./recording.js";
import { Recorder } from "./samples.js";
import { Service } from "./service.js";
import { Headset, Simulation } from "./sources.js";
import { Transcript } from "./transcript.js";
import { byId, view } from "./view.js";

const SPELLING = "Look at the symbol that you want, and silently count its flashes.";
const UNTYPED = {
  idle: "You seem to be looking away, so nothing was typed.",
  open: "That was too unsure to type. Try the same symbol again.",
};
/** Flashes are always waiting for the rest of their epochs. Beyond this many, the service is behind. */
const MOST_BACKLOG = 10;
const STOPPED = new Error("Stopped.");

const fields = byId("setup").elements;
const transcript = new Transcript();
/** What is running: how to `stop` it and, while it spells, its `stream`. */
let run = null;
let bridge = null;
let warnedPerson = null;

async function start(task) {
  if (run) return;
  const stopper = new AbortController();
  const service = new Service(fields.user.value.trim(), fields.token.value.trim());
  run = { service, stopped: stopper.signal, stop: (reason) => stopper.abort(reason), kind: fields.source.value };
  run.flashes = run.kind === "headset" || !(fields.quiet.checked || (run.kind === "replay" && task === "calibrate"));
  view.error("");
  try {
    run.model = await service.model();
    view.model(run.model);
    if (task === "spell" && !run.model) throw new Error("This person has no model yet. Calibrate first.");
    if (run.flashes && !(await acceptsFlashing())) return;
    view.running(task);
    await (task === "spell" ? spell(run) : calibrate(run));
  } catch (error) {
    view.prompt(STOPPED.message);
    if (error !== STOPPED) view.error(error.message);
  } finally {
    run.source?.close?.();
    run.stream?.finish();
    run = null;
    if (!byId("stop").hidden) view.running(null);
  }
}

async function acceptsFlashing() {
  if (warnedPerson !== fields.user.value && (await view.warnOfFlashing())) warnedPerson = fields.user.value;
  return warnedPerson === fields.user.value;
}

async function openSource(run) {
  if (run.kind === "headset") run.source = await Headset.open(bridge, run.stop);
  else run.source = await (run.kind === "replay" ? Recording.open(fields.file.files[0]) : Simulation.open());
  const names = { headset: "Headset", replay: run.source.signal.simulated ? "Simulated recording" : "Recording", simulated: "Simulated person" };
  view.badge(`${names[run.kind]} · ${run.source.signal.channels.length} channels · ${run.source.signal.sfreq} Hz`);
  view.matrix.show(run.source.layout ?? LAYOUT);
  return run.source;
}

function paceOf({ flashes, stopped }, isBehind = () => false) {
  return flashes ? new RealTime(view.matrix, stopped) : new FastForward(isBehind, stopped);
}

function symbolsIn(field) {
  const symbols = [...field.value.trim().toUpperCase().replaceAll(" ", SPACE)];
  const stranger = symbols.find((symbol) => !Object.values(LAYOUT).flat().includes(symbol));
  if (stranger) throw new Error(`“${stranger}” is not on the matrix.`);
  if (!symbols.length) throw new Error(`Fill in “${field.labels[0].textContent.trim()}”.`);
  return symbols;
}

async function calibrate(run) {
  const source = await openSource(run);
  if (source.signal.simulated && run.model && !run.model.simulated) {
    throw new Error("This id has a real person’s model. Give the simulated person another.");
  }
  let recording = source;
  if (run.kind !== "replay") {
    const symbols = symbolsIn(fields.word);
    source.sink = new Recorder(source.signal);
    await paradigm.calibrate(source, paceOf(run), view, symbols);
    source.close();
    run.flashes = false;
    recording = source.sink.recording(LAYOUT, symbols);
  }
  view.prompt("Fitting the model…");
  const reply = await run.service.calibrate(recording, run.stopped, (error) => view.prompt(`${error.message} Trying again…`));
  reply.warnings.forEach(view.note);
  view.model(await run.service.model());
  if (!reply.promoted) view.prompt("The earlier model was better, and stays in service.");
  else view.prompt(reply.quality.verdict === "unusable" ? "No response was found. Calibrate again." : "Calibrated. Ready to spell.");
}

async function spell(run) {
  const message = run.kind === "simulated" && symbolsIn(fields.message).join("").replaceAll(SPACE, " ");
  const source = await openSource(run);
  const heard = { decided: -1, idle: -1, counting: -1, nFlashes: 0 };
  transcript.reset(run.kind === "headset" ? transcript.text : "");
  view.text(transcript.text);
  const code = fields.language.value.trim().toLowerCase();
  const settings = {
    layout: source.layout ?? LAYOUT,
    stopping: { threshold: Number(fields.threshold.value) },
    language: code ? { code, text: recentText() } : null,
    adapt: fields.adapt.checked,
  };
  const stream = run.service.stream({ ...source.signal, ...settings }, (frame) => hear(frame, heard, run), run.stop);
  source.sink = run.stream = stream;
  view.prompt(SPELLING);
  if (run.kind === "replay") {
    await paradigm.replay(source, stream, paceOf(run), view, heard);
  } else {
    const pace = paceOf(run, () => stream.backlog > MOST_BACKLOG);
    await paradigm.spell(source, pace, view, heard, () => (message ? transcript.nextFor(message) : undefined));
  }
  const meant = source.targets?.map((symbol) => symbol ?? "?").join("");
  view.prompt(meant ? `Finished. The person meant ${meant}` : "Finished.");
}

function hear(frame, heard, owner) {
  if (frame.type === "ready") frame.warnings.forEach(view.note);
  if (frame.type === "warning") view.note(frame.message);
  if (frame.type === "adapted" && frame.promoted) owner.service.model().then(view.model, () => {});
  // A selection that was stopped halfway is still decided, but must not be typed.
  if (owner !== run || owner.stopped.aborted) return;
  if (frame.type === "idle") heard.idle = frame.selection;
  if (frame.type === "posterior" && frame.selection > heard.decided) {
    heard.nFlashes = frame.selection === heard.counting ? heard.nFlashes + 1 : 1;
    heard.counting = frame.selection;
    view.posterior(frame, heard.nFlashes);
  }
  if (frame.type === "decision") {
    heard.decided = frame.selection;
    const isTyped = frame.outcome === "stopped" || (frame.outcome === "open" && frame.probability >= 0.5);
    if (isTyped) transcript.add(frame.selection, frame.symbol);
    else if (frame.symbol !== null) run.stream.correct(frame.selection, null);
    view.text(transcript.text);
    view.matrix.mark("chosen", isTyped ? [frame.symbol] : []);
    view.prompt(isTyped ? SPELLING : UNTYPED[frame.outcome]);
  }
}

function recentText() {
  return [...transcript.text].slice(-200).join("");
}

function correct(symbol) {
  if (!run?.stream) return;
  const selection = transcript.correct(symbol);
  if (selection !== undefined) run.stream.correct(selection, symbol);
  view.text(transcript.text);
}

function showSourceFields() {
  for (const part of document.querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.includes(fields.source.value);
}

function readLink() {
  if (!(bridge = new URLSearchParams(location.hash.slice(1)).get("bridge"))) return;
  fields.source.value = "headset";
  if (fields.user.value === fields.user.defaultValue) fields.user.value = "";
  showSourceFields();
}

byId("setup").onsubmit = (event) => {
  event.preventDefault();
  start(event.submitter.value);
};
byId("setup").onchange = showSourceFields;
byId("stop").onclick = () => run?.stop(STOPPED);
byId("clear").onclick = () => {
  transcript.reset("");
  run?.stream?.setText("");
  view.text("");
};
byId("matrix").onclick = ({ target }) => {
  const cell = target.closest("[data-symbol]");
  if (cell) correct(cell.dataset.symbol);
};
document.onkeydown = ({ key, ctrlKey, metaKey, altKey }) => {
  if (key === "Escape") run?.stop(STOPPED);
  else if (key === "Backspace") correct(null);
  else if (!ctrlKey && !metaKey && !altKey && key?.length === 1) {
    const symbol = [key, key.toUpperCase()].find((candidate) => view.matrix.cells.has(candidate));
    if (symbol) correct(symbol);
  }
};
document.onvisibilitychange = () => {
  if (document.hidden && run?.flashes) run.stop(new Error("The page was hidden, so the flashing stopped."));
};
window.onhashchange = readLink;

fields.quiet.checked = matchMedia("(prefers-reduced-motion: reduce)").matches;
showSourceFields();
readLink();
