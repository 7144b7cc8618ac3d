// Downloads: the scenario and the run from rdchain, and a picture of the charts.

import { FONT, chartOf, write } from "./chart.js";
import { byId, element } from "./dom.js";

const SHARPNESS = 2;
const MARGIN = 12;
const LINE = 16;

export function download(blob, name) {
  const link = element("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 30_000);
}

export async function fetched(name) {
  const response = await fetch(new URL(name, import.meta.url));
  if (!response.ok) throw new Error(await response.text());
  return response.blob();
}

function wrapped(context, text, room) {
  const lines = [""];
  for (const word of text.split(" ")) {
    if (lines.at(-1) && context.measureText(lines.at(-1) + word).width > room) lines.push("");
    lines[lines.length - 1] += `${word} `;
  }
  return lines;
}

// Draw the charts again as they lie on the page, under the title and over the captions. Any that belongs to
// an earlier model is left out.
export function picture(title, captions) {
  const charts = [...document.querySelectorAll("main canvas")]
    .filter((canvas) => canvas.offsetParent && !canvas.closest(".stale") && chartOf(canvas).paint)
    .map((canvas) => ({
      chart: chartOf(canvas),
      box: canvas.getBoundingClientRect(),
      isBeside: byId("beside").contains(canvas),
    }));
  const [run, beside] = [false, true].map((side) => charts.filter(({ isBeside }) => isBeside === side));
  if (!run.length) throw new Error("There is no run to draw yet.");
  const origin = ["left", "top"].map((side) => Math.min(...run.map(({ box }) => box[side])));
  for (const one of run)
    one.corner = [MARGIN + one.box.left - origin[0], 3 * MARGIN + one.box.top - origin[1]];
  const reach = (some, at, size) =>
    Math.max(...some.map(({ corner, box }) => corner[at] + box[size])) + MARGIN;
  beside.forEach(
    (one, at) =>
      (one.corner = [reach(run, 0, "width"), at ? reach(beside.slice(0, at), 1, "height") : 3 * MARGIN]),
  );

  const canvas = document.createElement("canvas");
  const context = canvas.getContext("2d");
  const width = reach(charts, 0, "width");
  const bottom = reach(charts, 1, "height");
  context.font = FONT;
  const lines = captions.flatMap((caption) => wrapped(context, caption, width - 2 * MARGIN));
  Object.assign(canvas, { width: SHARPNESS * width, height: SHARPNESS * (bottom + LINE * lines.length) });
  context.fillStyle = "white";
  context.fillRect(0, 0, canvas.width, canvas.height);
  for (const { chart, corner } of charts) {
    context.setTransform(
      SHARPNESS,
      0,
      0,
      SHARPNESS,
      ...corner.map((length) => Math.round(SHARPNESS * length)),
    );
    chart.render(context);
  }
  context.setTransform(SHARPNESS, 0, 0, SHARPNESS, 0, 0);
  lines.forEach((line, at) => write(context, line, MARGIN, bottom + LINE * at, { align: "left" }));
  context.font = FONT.replace(/^\S+/, "bold 15px");
  write(context, title, MARGIN, 1.5 * MARGIN, { align: "left", room: width - 2 * MARGIN });
  return new Promise((resolve) => canvas.toBlob(resolve));
}
