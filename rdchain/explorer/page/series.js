// Numbers against time: species, outputs and energies.

import { Axes, Chart } from "./chart.js";
import { byId, element, shown } from "./dom.js";
import { spanning } from "./scales.js";

export const DASHES = [5, 3];

export const clock = (run, t) => `t = ${shown(t, 5)} ${run.time_units}`.trim();

// A plane's series hold only its last few hundred frames.
export function timeAxis({ kind, times, end, time_label: label }) {
  if (kind !== "plane") return { low: 0, high: end || 1, label };
  const last = times.at(-1);
  return { low: times[0], high: last > end ? last : end || 1, label };
}

export function newPanel(parent, description, kind = "") {
  const holder = element("div", { class: kind });
  parent.append(holder);
  return new Chart(holder, description);
}

export function showSeries(chart, run, variable, log, atLeast = []) {
  const y = { ...spanning([variable.values, atLeast], { log }), label: "" };
  chart.show((context, width, height) => {
    const axes = Axes.framed(context, width, height, {
      x: timeAxis(run),
      y,
      title: variable.label,
      margin: 52,
    });
    axes.curve(run.times, variable.values, { colour: variable.colour });
    // A few frames are marked, so that the lines between them are not taken for the run.
    if (run.few_frames || run.times.length < 2)
      run.times.forEach((t, at) => axes.dot(t, variable.values[at], { colour: variable.colour, radius: 2 }));
    return axes;
  });
}

const ENERGIES_PAUSE = 200;
let energies;
let waiting = null;
let drawnAt = -Infinity;

// While a plane plays, these are drawn only a few times a second.
export function showEnergies(run) {
  clearTimeout(waiting);
  const wait = run.kind === "plane" ? drawnAt + ENERGIES_PAUSE - performance.now() : 0;
  if (wait > 0) waiting = setTimeout(drawEnergies, wait, run);
  else drawEnergies(run);
}

function drawEnergies(run) {
  drawnAt = performance.now();
  const keys = run.energies.curves.map((curve) => ({ ...curve, dashes: curve.dashed ? DASHES : [] }));
  byId("energies-part").hidden = !keys.length;
  energies ??= new Chart(
    byId("energies"),
    "The energies, which are distances from equilibrium, against time",
  );
  const scale = spanning(
    keys.map(({ values }) => values),
    { log: true, leastPart: run.energies.least_part },
  );
  energies.show((context, width, height) => {
    const axes = Axes.framed(context, width, height, {
      x: timeAxis(run),
      y: { ...scale, label: "energy" },
      keys,
      margin: 52,
    });
    for (const key of keys) axes.curve(run.times, key.values, key);
    return axes;
  });
}
