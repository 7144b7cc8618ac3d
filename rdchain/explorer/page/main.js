// The page: it hands each message to the part that shows it, and says how the run stands.

import { Connection } from "./connection.js";
import { Controls } from "./controls.js";
import { byId, setLines, setStale, setText, shown } from "./dom.js";
import { download, fetched, picture } from "./keep.js";
import { LineView } from "./line.js";
import { StabilityMap } from "./map.js";
import { MixedView } from "./mixed.js";
import { PlaneView } from "./plane.js";
import { clock, showEnergies } from "./series.js";
import { showTheory } from "./theory.js";

const VIEWS = { line: LineView, plane: PlaneView, mixed: MixedView };
const LONGEST_WAIT_TO_KEEP = 3000;

// The newest message on each topic.
let model;
let status = {};
let run;
let theory;
let view;
let layout;
let keepingFailed = "";

const connection = new Connection({
  lost(reason) {
    setText(byId("connection"), reason);
    byId("connection").hidden = !reason;
  },
  asked: () => (byId("run").ariaBusy = true),
  model(message) {
    model = message;
    keepingFailed = "";
    setText(byId("title"), (document.title = byId("title").title = model.title));
    controls.show(model);
    map.showModel(model);
    showState();
  },
  status(message) {
    status = message;
    byId("log").checked = status.log;
    byId("speed").value = status.speed;
    showState();
  },
  run(message) {
    run = message;
    showRun();
    showState();
  },
  theory(message) {
    theory = message;
    showTheory(theory);
    showEquilibria();
    showState();
  },
  map: (message) => map.show(message),
});
const controls = new Controls(connection, () => run?.kind === "plane");
const map = new StabilityMap(connection);

function showRun() {
  const views = byId("views");
  const wanted = JSON.stringify([run.kind, run.variables.map((one) => [one.label, one.is_field])]);
  if (layout !== wanted) {
    layout = wanted;
    for (const part of document.querySelectorAll("[data-for]")) part.hidden = part.dataset.for !== run.kind;
    views.replaceChildren();
    views.className = run.kind;
    views.style.setProperty("--count", run.variables.length);
    view = new VIEWS[run.kind](views, run, connection);
    setText(byId("readout"), view.hint);
  }
  const settings = [...model.sliders, ...model.fields].filter(({ key }) => !key.endsWith(".initial"));
  view.show(run, byId("log").checked, JSON.stringify(settings.map(({ value }) => value)));
  showEquilibria();
  showEnergies(run);
  setLines(byId("warnings"), "li", [...run.warnings, run.note].filter(Boolean));
  const isAuto = model.fields.some(({ key, value }) => key === "time.frames" && value === "auto");
  byId("more-frames").hidden = run.kind === "plane" || isAuto || !(run.misses_peaks || run.few_frames);
}

function showEquilibria() {
  if (theory?.number === model.theory_number && run?.revision === model.revision)
    view.showEquilibria?.(theory.equilibria ?? []);
}

const isRunCurrent = () => Boolean(run && model && run.revision === model.revision);

// Return the sentence under the toolbar, and whether it is of a failure.
function stateInWords() {
  const seconds = status.slow_seconds;
  const failure = keepingFailed || status.trouble || (isRunCurrent() && run.failure);
  if (failure) return [failure, true];
  if (seconds) {
    const reached = isRunCurrent() && connection.isSettled ? `: it has reached ${clock(run, run.t)}` : "";
    return [
      run
        ? `This run is slow${reached} after ${seconds} s. You can go on changing the model.`
        : `Starting the solver… ${seconds} s`,
    ];
  }
  if (!run) return ["Starting the solver…"];
  if (run.kind !== "plane") return [run.is_over ? "" : "Running…"];
  const steered = run.steering && "Steered by hand. Restart for a run that the scenario repeats.";
  return [[status.notice, run.is_over && "The run has reached its end.", steered].filter(Boolean).join(" ")];
}

function showState() {
  if (!model) return;
  const [text, isFailure] = stateInWords();
  setText(byId("status"), text);
  byId("status").className = isFailure ? "failure" : "quiet";
  setText(byId("play"), status.playing ? "Pause" : run?.is_over && !run.failure ? "Play on" : "Play");
  setStale(byId("result"), !isRunCurrent());
  setStale(byId("cautions"), !isRunCurrent());
  setStale(byId("theory"), Boolean(theory) && theory.number !== model.theory_number);
  // This tells assistive software, and tests, whether the picture is yet to follow a change.
  const isShown = isRunCurrent() && (run.is_over || run.kind === "plane");
  byId("run").ariaBusy = !(connection.isSettled && (isShown || status.trouble));
}

function captions() {
  const values = model.sliders.map(({ name, value }) => `${name} = ${shown(value, 6)}`).join(", ");
  const { findings = [], bounds = [] } = theory?.number === model.theory_number ? theory : {};
  const verdict = [
    findings[0],
    ...bounds.map(({ name, text }) => `The ${name} Poincaré bound ${text}.`),
  ].join(" ");
  const unfinished = run.kind !== "plane" && !run.is_over && "The run has not reached its end.";
  return [
    run.kind === "plane" && clock(run, run.t),
    values,
    verdict,
    run.steering,
    run.failure,
    unfinished,
    ...run.warnings,
    run.note,
  ].filter(Boolean);
}

// A download waits for the changes that are on their way, so that it is of what the user last asked for.
function offer(id, ending, make) {
  const button = byId(id);
  button.addEventListener("click", async () => {
    if (button.ariaBusy === "true" || !model) return;
    button.ariaBusy = true;
    keepingFailed = "";
    try {
      const deadline = performance.now() + LONGEST_WAIT_TO_KEEP;
      const isBehind = () =>
        !connection.isSettled || (byId("run").ariaBusy === "true" && performance.now() < deadline);
      while (connection.tab !== null && isBehind()) await new Promise((resolve) => setTimeout(resolve, 20));
      download(await make(), `${model.name}.${ending}`);
    } catch (error) {
      keepingFailed = `Nothing was downloaded. ${error.message}`;
    }
    button.ariaBusy = false;
    showState();
  });
}

offer("keep-scenario", "toml", () => fetched("scenario.toml"));
offer("keep-run", "nc", () => fetched("run.nc"));
offer("keep-picture", "png", () => picture(model.title, run ? captions() : []));
byId("play").addEventListener("click", () =>
  connection.send(run?.failure || status.trouble ? { restart: true, play: true } : { play: !status.playing }),
);
byId("restart").addEventListener("click", () => connection.send({ restart: true }));
byId("speed").addEventListener("change", ({ target }) => connection.send({ speed: Number(target.value) }));
byId("log").addEventListener("change", ({ target }) => connection.send({ log: target.checked }));
byId("more-frames").addEventListener("click", () => connection.set({ "time.frames": "auto" }));
