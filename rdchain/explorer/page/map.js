// The stability map. rdchain draws it, and the page marks the present parameters and takes clicks on it.

import { Axes, Chart } from "./chart.js";
import { byId, rounded, setChoices, setStale, setText, shown } from "./dom.js";
import { makePointable } from "./pointer.js";

const HINT = "Click the map to set both parameters, which the dot marks.";

export class StabilityMap {
  constructor(connection) {
    this.chart = new Chart(byId("map"), "The stability map.");
    const chosen = (places) =>
      this.chart.axes.valuesAt(places).map((value, at) => [this.map.axes[at].name, this.tidied(value, at)]);
    makePointable(this.chart, {
      hover: (places) =>
        setText(
          byId("map-readout"),
          places
            ? chosen(places)
                .map(([name, value]) => `${name} = ${shown(value, 8)}`)
                .join(", ")
            : HINT,
        ),
      press: (places) => {
        const changes = chosen(places);
        if (changes.every(([name]) => this.values.has(name)))
          connection.set(Object.fromEntries(changes.map(([name, value]) => [`parameters.${name}`, value])));
      },
    });
    ["map-x", "map-y"].forEach((id, at) => {
      byId(id).addEventListener("change", () => {
        const names = [byId("map-x").value, byId("map-y").value];
        if (names[0] === names[1]) names[1 - at] = this.model.map_axes[at];
        connection.send({ map: names });
      });
    });
    byId("map").hidden = true;
  }

  // Keep the digits that a pixel can tell apart, and stay within the slider's range.
  tidied(value, at) {
    const { name, low, high, log } = this.map.axes[at];
    const slider = this.model.sliders.find((one) => one.name === name) ?? { low, high };
    const digits = log
      ? 3
      : Math.min(12, Math.max(3, 3 + Math.ceil(Math.log10(Math.abs(value) / (high - low)))));
    return Math.min(slider.high, Math.max(slider.low, rounded(value, digits)));
  }

  showModel(model) {
    this.model = model;
    this.values = new Map(model.sliders.map(({ name, value }) => [name, value]));
    const hasAxes = model.map_axes.length === 2;
    byId("map-axes").hidden = !hasAxes;
    if (hasAxes)
      ["map-x", "map-y"].forEach((id, at) => setChoices(byId(id), model.mappable, model.map_axes[at]));
    else this.map = null;
    this.draw();
  }

  async show(map) {
    const number = (this.asked = (this.asked ?? 0) + 1);
    const picture = map.png && (await createImageBitmap(new Blob([map.png], { type: "image/png" })));
    if (number !== this.asked) return picture?.close();
    this.picture?.close();
    Object.assign(this, { map, picture });
    this.draw();
  }

  // Scaling the picture well takes too long to do whenever the dot moves.
  fitted(picture, dots) {
    if (this.scaled?.of !== picture || this.scaled.width !== dots) {
      this.scaled = Object.assign(new OffscreenCanvas(dots, dots), { of: picture });
      Object.assign(this.scaled.getContext("2d"), { imageSmoothingQuality: "high" }).drawImage(
        picture,
        0,
        0,
        dots,
        dots,
      );
    }
    return this.scaled;
  }

  draw() {
    const { map, model, picture } = this;
    const isCurrent = map?.number === model.map_number;
    byId("map").hidden = byId("map-readout").hidden = !map?.png;
    setStale(byId("map"), !isCurrent);
    let notes = model.map_axes.length === 2 ? "Working it out…" : "A map needs two parameters.";
    if (isCurrent)
      notes = map.why_not
        ? `There is no map: ${map.why_not}`
        : map.notes + (map.final ? "" : " A finer one is on its way.");
    setText(byId("map-notes"), notes);
    if (!map?.png) return;
    if (!byId("map-readout").textContent) setText(byId("map-readout"), HINT);
    const spot = map.axes.map(({ name }) => this.values.get(name));
    if (this.drawn?.picture === picture && String(this.drawn.spot) === String(spot)) return;
    this.drawn = { picture, spot };
    this.chart.show((context, width, height) => {
      const [left, top, right, bottom] = map.box;
      const axes = new Axes(
        context,
        ...map.axes,
        left * width,
        top * height,
        (right - left) * width,
        (bottom - top) * height,
      );
      context.drawImage(
        this.fitted(picture, Math.round(width * context.getTransform().a)),
        0,
        0,
        width,
        height,
      );
      axes.dot(...spot, { colour: "white", fill: map.marker, radius: 6, width: 2 });
      return axes;
    });
  }
}
