// A run on a plane, or on one layer of a box: a live heatmap of each species, which the brush paints on.

import { Axes } from "./chart.js";
import { NOT_A_NUMBER, byId, numberIn, setText, shown } from "./dom.js";
import { Heatmap, reading, upTo } from "./heatmap.js";
import { makePointable } from "./pointer.js";
import { nearest, valueAt } from "./scales.js";
import { clock, newPanel, showSeries } from "./series.js";

// A very long or very tall plane is not drawn to scale, as in the figures.
const aspectOf = ([x, y]) => Math.min(2, Math.max(0.25, (y.high - y.low) / (x.high - x.low)));

export class PlaneView {
  hint = "Drag on a heatmap to paint that species.";

  constructor(parent, run, connection) {
    this.connection = connection;
    this.panels = run.variables.map(({ name, label, is_field, is_species }, index) => {
      if (!is_field) return { chart: newPanel(parent, `${label} against time`, "across") };
      const chart = newPanel(parent, `Live heatmap of ${label}.`);
      const press = (places, isNew) => is_species && this.paint(name, places, isNew);
      makePointable(chart, { hover: (places) => this.point(index, places), press, drags: true });
      return { chart, image: new Heatmap() };
    });
    byId("brush-amount").onchange = () => this.amount();
    byId("layer").oninput = ({ target }) => connection.tell({ slice: target.valueAsNumber });
  }

  // Return the brush's amount, or null if it is left blank. A wrong one gets its message.
  amount() {
    const box = byId("brush-amount");
    const amount = box.value.trim() ? numberIn(box) : null;
    setText(
      byId("brush-error"),
      amount === null || amount > 0 ? "" : amount <= 0 ? "give an amount above 0" : NOT_A_NUMBER,
    );
    return amount;
  }

  paint(species, places, isNew) {
    const amount = this.amount();
    if (amount !== null && !(amount > 0)) return;
    const stroke = {
      species,
      points: isNew ? [places] : [this.lastPlaces, places],
      radius: byId("brush-radius").valueAsNumber,
      amount,
      removes: byId("brush-mode").value === "remove",
      is_new: isNew,
    };
    this.connection.tell({ paint: stroke });
    this.lastPlaces = places;
  }

  point(index, places) {
    this.pointed = places && { index, places };
    this.panels[index].chart.draw();
    this.read();
  }

  read() {
    if (!this.pointed) return setText(byId("readout"), this.hint);
    const { index, places } = this.pointed;
    const field = this.run.variables[index];
    const [x, y] = this.run.axes;
    const [column, row] = [x, y].map((axis, at) => nearest(axis.centres, valueAt(axis, places[at])));
    const value = reading(field, column * y.centres.length + row);
    setText(
      byId("readout"),
      `${value} at ${x.name} = ${shown(x.centres[column])}, ${y.name} = ${shown(y.centres[row])}`,
    );
  }

  outlineBrush(axes) {
    const { context, x, y } = axes;
    const sizes = [x.high - x.low, y.high - y.low];
    const radius = byId("brush-radius").valueAsNumber * Math.max(...sizes);
    axes.clipped(() => {
      context.beginPath();
      context.ellipse(
        ...axes.pixelAt(this.pointed.places),
        (radius * axes.width) / sizes[0],
        (radius * axes.height) / sizes[1],
        0,
        0,
        2 * Math.PI,
      );
      for (const [strokeStyle, lineWidth] of [
        ["white", 3],
        ["black", 1],
      ])
        Object.assign(context, { strokeStyle, lineWidth }).stroke();
    });
  }

  drawField(index, axes) {
    const { chart, image } = this.panels[index];
    const isOnPage = axes.context.canvas === chart.canvas;
    image.draw(axes, { smooth: false });
    if (isOnPage && this.pointed?.index === index && this.run.variables[index].is_species)
      this.outlineBrush(axes);
  }

  show(run, log) {
    this.run = run;
    const [x, y, behind] = run.axes;
    const aspect = aspectOf(run.axes);
    const views = byId("views").style;
    views.setProperty("--aspect", 1 / (0.68 * aspect + 0.17));
    views.setProperty("--least", aspect < 0.45 ? "520px" : "290px");
    setText(byId("clock"), run.steering ? clock(run, run.t) : `${clock(run, run.t)} of ${shown(run.end)}`);
    byId("layer-choice").hidden = !behind;
    const layer = behind ? `${behind.name} = ${shown(behind.centres[run.layer])}` : "";
    if (behind) {
      setText(byId("layer-name"), `Layer at ${layer}`);
      byId("layer").max = behind.centres.length - 1;
      if (document.activeElement !== byId("layer")) byId("layer").value = run.layer;
    }
    run.variables.forEach((field, at) => {
      const { chart, image } = this.panels[at];
      if (!image) return showSeries(chart, run, field, log);
      image.fill(field, upTo(x.centres.length), y.centres.length, { down: y.down, outside: run.outside });
      // The labels take longer to draw than the field, and seldom change.
      const labels = String([run.revision, layer, field.low, field.high, field.log]);
      const panel = this.panels[at];
      if (labels === panel.labels && chart.axes) {
        this.drawField(at, chart.axes);
        return chart.overlay(chart.axes);
      }
      panel.labels = labels;
      chart.show((context, width, height) => {
        const title = layer ? `${field.label}, at ${layer}` : field.label;
        const axes = Axes.framed(context, width, height, { x, y, title, bar: field, aspect, grid: false });
        this.drawField(at, axes);
        return axes;
      });
    });
    if (this.pointed) this.read();
  }
}
