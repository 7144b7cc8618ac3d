// A run on a line: each species over space and time, beside its profile at one moment.

import { Axes } from "./chart.js";
import { byId, setText, shown } from "./dom.js";
import { Heatmap, reading, upTo, valueOfLevel } from "./heatmap.js";
import { GREY, INK } from "./marks.js";
import { makePointable } from "./pointer.js";
import { nearest, padded } from "./scales.js";
import { DASHES, clock, newPanel, showSeries, timeAxis } from "./series.js";

const UNEVEN_COLUMNS = 800;

// Return the frames to lay side by side, and the span of time that they then cover.
function columnsOf(times, end) {
  const first = times[0];
  const last = times.at(-1);
  const gap = (last - first) / (times.length - 1) || end / 50 || 1;
  if (times.every((t, at) => Math.abs(t - first - at * gap) < 0.01 * gap)) {
    return { columns: upTo(times.length), from: first - gap / 2, to: last + gap / 2 };
  }
  const columns = upTo(UNEVEN_COLUMNS).map((at) =>
    nearest(times, first + ((last - first) * (at + 0.5)) / UNEVEN_COLUMNS),
  );
  return { columns, from: first, to: last };
}

export class LineView {
  hint = "Click a heatmap to see the profiles at that time. The dashed ones are of the first frame.";

  constructor(parent, run) {
    // The profiles' time, as a part of the run. It stays when the run changes.
    this.moment = 1;
    this.panels = run.variables.map(({ label, is_field }, index) => {
      if (!is_field) return { series: newPanel(parent, `${label} against time`, "across") };
      const map = newPanel(parent, `Heatmap of ${label} over time and space.`);
      makePointable(map, {
        hover: (places) => this.read(index, places),
        press: ([across]) => this.choose(across),
        drags: true,
      });
      return { map, image: new Heatmap(), profile: newPanel(parent, `Profile of ${label}`) };
    });
    byId("moment").oninput = ({ target }) =>
      this.choose(this.run.times[target.valueAsNumber] / (this.run.end || 1));
  }

  choose(moment) {
    this.moment = moment;
    this.draw();
  }

  read(index, places) {
    if (!places || !this.run.times.length) return setText(byId("readout"), this.hint);
    const {
      times,
      variables,
      axes: [axis],
    } = this.run;
    const field = variables[index];
    const [t, position] = this.panels[index].map.axes.valuesAt(places);
    const frame = nearest(times, t);
    const cell = nearest(axis.centres, position);
    const value = reading(field, frame * axis.centres.length + cell);
    setText(
      byId("readout"),
      `${value} at ${axis.name} = ${shown(axis.centres[cell])}, ${clock(this.run, times[frame])}`,
    );
  }

  show(run, log) {
    Object.assign(this, { run, log, span: run.times.length ? columnsOf(run.times, run.end) : null });
    const [axis] = run.axes;
    run.variables.forEach((field, at) => {
      if (this.span)
        this.panels[at].image?.fill(field, this.span.columns, axis.centres.length, {
          down: axis.down,
          outside: run.outside,
        });
    });
    this.draw();
  }

  draw() {
    const { run, span } = this;
    const [axis] = run.axes;
    const cells = axis.centres.length;
    const frame = Math.max(0, nearest(run.times, this.moment * run.end));
    const t = run.times[frame] ?? 0;
    Object.assign(byId("moment"), { max: run.times.length - 1, value: frame, ariaValueText: clock(run, t) });
    setText(byId("clock"), clock(run, t));
    run.variables.forEach((field, at) => {
      const { series, map, image, profile } = this.panels[at];
      if (series) return showSeries(series, run, field, this.log);
      map.show((context, width, height) => {
        const axes = Axes.framed(context, width, height, {
          x: timeAxis(run),
          y: axis,
          title: field.label,
          bar: field,
          grid: false,
          margin: 52,
        });
        if (span) image.draw(axes, { ...span, smooth: !run.few_frames && cells > 40 });
        axes.curve([t, t], [axis.low, axis.high], { colour: "white", width: 3 });
        axes.curve([t, t], [axis.low, axis.high], { colour: INK, width: 1 });
        return axes;
      });
      profile.show((context, width, height) => {
        const density = { ...padded(field), label: "" };
        const inOrder = (one, other) => (axis.down ? [other, one] : [one, other]);
        const [x, y] = inOrder({ ...axis, down: false }, density);
        const axes = Axes.framed(context, width, height, {
          x,
          y: { ...y, down: axis.down },
          title: `${field.name} at ${clock(run, t)}`,
          margin: 48,
        });
        for (const [row, style] of [
          [0, { colour: GREY, width: 1, dashes: DASHES }],
          [frame, { colour: field.colour, width: 2 }],
        ]) {
          const values = Float64Array.from(field.levels.subarray(row * cells, (row + 1) * cells), (level) =>
            // What lies below a log scale is left out, and not drawn as a plateau.
            field.cut_off && level === 1 ? NaN : valueOfLevel(field, level),
          );
          axes.curve(...inOrder(axis.centres, values), style);
        }
        return axes;
      });
    });
  }
}
