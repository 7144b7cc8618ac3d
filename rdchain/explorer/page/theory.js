// The equilibrium and its verdict, the Poincaré bounds and the dispersion curve.

import { Axes, Chart, write } from "./chart.js";
import { byId, element, setLines, setText, shown } from "./dom.js";
import { GREY, INK, stroke } from "./marks.js";
import { spanning, ticks } from "./scales.js";
import { DASHES } from "./series.js";

const gauge = new Chart(byId("gauge"), "The multiples of the present diffusion at which each bound holds");
const dispersion = new Chart(byId("dispersion"), "The growth rate of a small pattern against its wavenumber");

const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

function showEquilibrium({ species = [], dispersion: inSpace, others, findings = [] }) {
  const columns = inSpace ? 3 : 2;
  const rows = species.map(({ name, value, units, diffusion }) => [
    name,
    `${shown(value, 6)} ${units}`,
    shown(diffusion, 6),
  ]);
  const heading = rows.length ? [row("th", ...["species", "density", "diffusion"].slice(0, columns))] : [];
  byId("equilibrium").replaceChildren(
    ...heading,
    ...rows.map((cells) => row("td", ...cells.slice(0, columns))),
  );
  setText(
    byId("others"),
    others ? `The model has ${others} more feasible ${others > 1 ? "equilibria" : "equilibrium"}.` : "",
  );
  byId("in-words").hidden = !findings.length;
  setLines(byId("findings"), "p", findings);
}

// An infinite factor arrives as null.
function showBounds(bounds) {
  const lines = bounds.map(({ name, holds, text }) =>
    element("li", { class: holds ? "holds" : "fails" }, `${name}: ${text}`),
  );
  const note = bounds.length
    ? "A bound that fails does not mean instability."
    : "They do not apply to a model with a delay or a kernel.";
  byId("bounds").replaceChildren(...lines, element("li", { class: "quiet" }, note));
  byId("gauge").hidden = !bounds.length;
  const decades = Math.min(
    6,
    Math.ceil(
      Math.max(1.7, ...bounds.map(({ factor }) => (factor ? Math.abs(Math.log10(factor)) : 0))) + 0.2,
    ),
  );
  const x = { low: 10 ** -decades, high: 10 ** decades, log: true };
  gauge.show((context, width, height) => {
    const axes = new Axes(context, x, { low: 0, high: 1 }, 62, 15, width - 84, height - 32);
    const step = axes.height / bounds.length;
    bounds.forEach(({ name, factor, holds }, at) => {
      const y = axes.top + (at + 0.5) * step;
      const right = axes.left + axes.width;
      const from = Math.min(right, Math.max(axes.left, axes.across(factor ?? Infinity)));
      write(context, name, axes.left - 6, y, { align: "right" });
      stroke(
        context,
        [
          [axes.left, y],
          [right, y],
        ],
        { colour: "#e3e5e8", width: 11 },
      );
      stroke(
        context,
        [
          [from, y],
          [right, y],
        ],
        { colour: "#8fd4bf", width: 11 },
      );
      if (right - from > (holds ? 34 : 66))
        write(context, holds ? "holds" : "would hold", right - 3, y, { align: "right" });
    });
    for (const { value, text } of ticks(x, 4))
      write(context, `${text}×`, axes.across(value), height - 8, { colour: GREY });
    axes.curve([1, 1], [0, 1], { colour: INK, width: 2 });
    write(context, "this diffusion", axes.across(1), 7);
  });
}

function showDispersion({ waves, growth, swings, modes, has_all_modes, bound, colours, x_label, y_label }) {
  const steady = { label: "any wave", colour: colours.curve };
  const swinging = { label: "oscillating", colour: colours.curve, dashes: DASHES };
  const fitting = {
    label: `this domain's ${has_all_modes ? "" : "first "}modes`,
    radius: modes.length > 60 ? 0.5 : 1.5,
  };
  const limit = { label: "weighted bound", colour: colours.bound, dashes: [6, 2, 1, 2] };
  const keys = [
    steady,
    ...(swings.includes(1) ? [swinging] : []),
    fitting,
    ...(bound === null ? [] : [limit]),
  ];
  const x = { low: 0, high: waves.at(-1), label: x_label };
  const y = { ...spanning([growth, [0]]), label: y_label };
  dispersion.show((context, width, height) => {
    const axes = Axes.framed(context, width, height, { x, y, keys });
    context.fillStyle = `${colours.growth}4d`;
    context.beginPath();
    context.moveTo(axes.left, axes.upright(0));
    waves.forEach((wave, at) => context.lineTo(axes.across(wave), axes.upright(Math.max(0, growth[at]))));
    context.lineTo(axes.left + axes.width, axes.upright(0));
    context.fill();
    axes.curve([0, x.high], [0, 0], { colour: GREY, width: 1 });
    axes.curve(
      waves,
      growth.map((rate, at) => (swings[at] ? NaN : rate)),
      steady,
    );
    axes.curve(
      waves,
      growth.map((rate, at) => (swings[at - 1] || swings[at] || swings[at + 1] ? rate : NaN)),
      swinging,
    );
    if (bound !== null && modes[1]) axes.curve([modes[1][0], x.high], [bound, bound], limit);
    for (const mode of modes) axes.dot(...mode, fitting);
    return axes;
  });
}

export function showTheory(theory) {
  setText(byId("why-not"), theory.why_not ? `There is no verdict: ${theory.why_not}` : "");
  setText(byId("verdict"), theory.headline ?? "");
  byId("verdict").className = { stable: "holds", neutral: "" }[theory.verdict] ?? "fails";
  showEquilibrium(theory);
  byId("bounds-part").hidden = byId("dispersion-part").hidden = !theory.dispersion;
  if (!theory.dispersion) return;
  showBounds(theory.bounds);
  showDispersion(theory.dispersion);
}
