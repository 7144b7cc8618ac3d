// A well-mixed run: each species against time, and a phase plane on which a click sets the start.

import { Axes } from "./chart.js";
import { byId, element, rounded, setChoices, setText, shown } from "./dom.js";
import { GREY, INK } from "./marks.js";
import { makePointable } from "./pointer.js";
import { placeOf, spanning } from "./scales.js";
import { clock, newPanel, showSeries } from "./series.js";

const MOST_EARLIER_PATHS = 5;
const START = { label: "start", colour: "#D55E00", radius: 4 };
const RESTS = [
  { label: "stable equilibrium", colour: INK, radius: 3.5 },
  { label: "other equilibrium", colour: INK, fill: "white", radius: 3.5 },
];

export class MixedView {
  constructor(parent, run, connection) {
    Object.assign(this, { connection, earlier: [], equilibria: [] });
    const column = element("div", { class: "series" });
    const names = run.variables.filter((one) => one.is_species).map((one) => one.name);
    parent.append(column);
    this.hint = `Click ${names.length > 1 ? "the phase plane or a series" : "the series"} to set the start.`;
    this.series = run.variables.map(({ label, is_species }, index) => {
      const chart = newPanel(column, `${label} against time.`);
      if (is_species) this.offerStarts(chart, (values) => [[index, values[1]]]);
      return chart;
    });
    byId("phase-axes").hidden = names.length < 2;
    if (names.length < 2) return;
    this.phase = newPanel(parent, "The phase plane.", "phase");
    this.offerStarts(this.phase, (values) => this.pair.map((index, at) => [index, values[at]]));
    ["phase-x", "phase-y"].forEach((id, at) => {
      setChoices(byId(id), names, names[at]);
      byId(id).onchange = () => {
        const other = byId(at ? "phase-x" : "phase-y");
        if (other.value === byId(id).value) other.selectedIndex = this.pair[at];
        this.scales = null;
        this.drawPhase();
      };
    });
  }

  // `startsAt` turns the values under the pointer into pairs of a species' index and its density.
  offerStarts(chart, startsAt) {
    const starts = (places) =>
      startsAt(chart.axes.valuesAt(places)).map(([index, value]) => {
        const { name, signed } = this.run.variables[index];
        return [name, rounded(signed ? value : Math.max(0, value), 4)];
      });
    const inWords = (places) =>
      `Start from ${starts(places)
        .map(([name, value]) => `${name} = ${shown(value)}`)
        .join(", ")}`;
    makePointable(chart, {
      hover: (places) => setText(byId("readout"), places ? inWords(places) : this.hint),
      press: (places) =>
        this.connection.set(
          Object.fromEntries(starts(places).map(([name, value]) => [`species.${name}.initial`, value])),
        ),
    });
  }

  // Paths from earlier starts stay in grey, and so do the axes, for as long as the `dynamics` are the same.
  show(run, log, dynamics) {
    if (dynamics !== this.dynamics || log !== this.log) Object.assign(this, { earlier: [], scales: null });
    else if (run.revision !== this.run.revision)
      this.earlier = [...this.earlier, this.run].slice(-MOST_EARLIER_PATHS);
    if (dynamics !== this.dynamics) this.equilibria = [];
    Object.assign(this, { run, log, dynamics });
    setText(byId("clock"), `to ${clock(run, run.t)}`);
    run.variables.forEach((variable, at) =>
      showSeries(this.series[at], run, variable, log, variable.signed || log ? [] : [0]),
    );
    this.drawPhase();
  }

  showEquilibria(equilibria) {
    this.equilibria = equilibria;
    this.drawPhase();
  }

  scaleOf(index, before) {
    const { values, signed, label } = this.run.variables[index];
    const fits = (value) => !(Math.abs(placeOf(before, value) - 0.5) > 0.5) || (before.log && !value);
    const scale =
      before && values.every(fits)
        ? before
        : spanning([values, signed || this.log ? [] : [0], before ? [before.low, before.high] : []], {
            log: this.log,
          });
    // There is room beyond the path, so that a start can be set there.
    if (!before && !scale.log) scale.high += 0.15 * (scale.high - scale.low);
    if (!signed && !scale.log && values.every((value) => value >= 0)) scale.low = -0.02 * scale.high;
    return { ...scale, label };
  }

  drawPhase() {
    if (!this.phase) return;
    const pair = (this.pair = [byId("phase-x").selectedIndex, byId("phase-y").selectedIndex]);
    const [x, y] = (this.scales = pair.map((index, at) => this.scaleOf(index, this.scales?.[at])));
    const path = (run) => pair.map((index) => run.variables[index].values);
    this.phase.show((context, width, height) => {
      const axes = Axes.framed(context, width, height, { x, y, keys: [START, ...RESTS] });
      for (const run of this.earlier) axes.curve(...path(run), { colour: `${GREY}66`, width: 1 });
      axes.curve(...path(this.run), { colour: "#0072B2", width: 1.3 });
      for (const { state, stable } of this.equilibria)
        axes.dot(...pair.map((index) => state[index]), RESTS[stable ? 0 : 1]);
      if (this.run.times[0] === 0) axes.dot(...path(this.run).map(([first]) => first), START);
      return axes;
    });
  }
}
