// A canvas that draws itself again when its size changes, and the axes, curves and keys that go on one.

import { element } from "./dom.js";
import { GREY, INK, dot, stroke, trace } from "./marks.js";
import { placeOf, ticks, valueAt } from "./scales.js";

export const FONT = "11px system-ui, sans-serif";
const GRID = "#ebedef";
const BAR_ROOM = 62;
const LINE_HEIGHT = 14;

const charts = new WeakMap();
const resizing = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    const chart = charts.get(target);
    if (!target.isConnected) resizing.unobserve(target);
    else if (contentRect.width !== chart.size?.width || contentRect.height !== chart.size?.height) {
      chart.size = contentRect;
      chart.draw();
    }
  }
});

export const chartOf = (canvas) => charts.get(canvas);

export class Chart {
  constructor(parent, description) {
    this.canvas = element("canvas", { role: "img", "aria-label": description });
    parent.append(this.canvas);
    charts.set(this.canvas, this);
    resizing.observe(this.canvas);
  }

  // `paint` gets a context, a width and a height, and returns its Axes if it has any.
  show(paint) {
    this.paint = paint;
    this.draw();
  }

  draw() {
    const { width, height } = (this.size ??= this.canvas.getBoundingClientRect());
    if (!this.paint || !width || !height) return;
    const dots = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (this.canvas.width !== dots[0] || this.canvas.height !== dots[1])
      [this.canvas.width, this.canvas.height] = dots;
    const context = this.canvas.getContext("2d", { alpha: false });
    context.setTransform(dots[0] / width, 0, 0, dots[1] / height, 0, 0);
    this.axes = this.render(context);
    if (this.axes) this.overlay?.(this.axes);
  }

  render(context) {
    const { width, height } = this.size;
    context.fillStyle = "white";
    context.fillRect(0, 0, width, height);
    context.font = FONT;
    return this.paint(context, width, height);
  }
}

// Text that is too long for its room is cut short.
export function write(
  context,
  text,
  x,
  y,
  { align = "center", colour = INK, room = Infinity, upright = false } = {},
) {
  const width = room < Infinity ? context.measureText(text).width : 0;
  if (width > room)
    text = `${[...text].slice(0, Math.max(1, Math.floor((text.length * room) / width) - 2)).join("")}…`;
  Object.assign(context, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
  if (!upright) return context.fillText(text, x, y);
  context.save();
  context.translate(x, y);
  context.rotate(-Math.PI / 2);
  context.fillText(text, 0, 0);
  context.restore();
}

// Draw keys in rows from the top, and return the height that they take. Each is the style of a line or a dot.
export function legend(context, keys, left, right) {
  let x = left;
  let y = 8;
  for (const key of keys) {
    const width = 30 + context.measureText(key.label).width;
    if (x > left && x + width - 10 > right) [x, y] = [left, y + LINE_HEIGHT];
    if (key.radius) dot(context, x + 8, y, key);
    else
      stroke(
        context,
        [
          [x, y],
          [x + 16, y],
        ],
        { width: 1.6, ...key },
      );
    write(context, key.label, x + 20, y, { align: "left", room: right - left - 20 });
    x += width;
  }
  return y + 10;
}

export class Axes {
  constructor(context, x, y, left, top, width, height) {
    Object.assign(this, { context, x, y, left, top, width, height });
  }

  // Lay out and label a panel. `aspect` is its height over its width, and `bar` the scale of its colours.
  static framed(
    context,
    width,
    height,
    { x, y, title = "", keys = [], aspect, bar, grid = true, margin = 0 },
  ) {
    const top = keys.length ? legend(context, keys, 8, width) : title ? 19 : 7;
    const upright = ticks(y, Math.max(2, Math.floor((height - top - 32) / 26)));
    const left = Math.max(
      margin || 42,
      22 + Math.max(0, ...upright.map(({ text }) => context.measureText(text).width)),
    );
    let room = [Math.max(10, width - left - (bar ? BAR_ROOM : 20)), Math.max(10, height - top - 32)];
    if (aspect) room = [Math.min(room[0], room[1] / aspect), Math.min(room[1], room[0] * aspect)];
    const axes = new Axes(context, x, y, Math.round(left), top, ...room.map(Math.round));
    const bottom = top + axes.height;
    const right = axes.left + axes.width;
    for (const { value, text } of ticks(x, Math.max(2, Math.floor(axes.width / 52)))) {
      const at = Math.round(axes.across(value)) + 0.5;
      if (grid)
        stroke(
          context,
          [
            [at, top],
            [at, bottom],
          ],
          { colour: GRID },
        );
      stroke(
        context,
        [
          [at, bottom],
          [at, bottom + 3],
        ],
        { colour: GREY },
      );
      write(context, text, at, bottom + 10);
    }
    for (const { value, text } of upright) {
      const at = Math.round(axes.upright(value)) + 0.5;
      if (grid)
        stroke(
          context,
          [
            [axes.left, at],
            [right, at],
          ],
          { colour: GRID },
        );
      stroke(
        context,
        [
          [axes.left - 3, at],
          [axes.left, at],
        ],
        { colour: GREY },
      );
      write(context, text, axes.left - 5, at, { align: "right" });
    }
    stroke(
      context,
      [
        [axes.left - 0.5, top],
        [axes.left - 0.5, bottom + 0.5],
        [right, bottom + 0.5],
      ],
      { colour: GREY },
    );
    write(context, x.label, axes.left + axes.width / 2, bottom + 23, { room: axes.width });
    write(context, y.label, 8, top + axes.height / 2, {
      upright: true,
      room: axes.height + 2 * Math.min(top, 14),
    });
    write(context, title, axes.left, 9, { align: "left", room: width - axes.left });
    if (bar) axes.colourBar(bar);
    return axes;
  }

  across(value) {
    return this.left + this.width * placeOf(this.x, value);
  }

  upright(value) {
    const place = placeOf(this.y, value);
    return this.top + this.height * (this.y.down ? place : 1 - place);
  }

  // Turn a pixel into its places on the two axes, and back.
  placesAt(x, y) {
    const fromTop = (y - this.top) / this.height;
    return [(x - this.left) / this.width, this.y.down ? fromTop : 1 - fromTop];
  }

  pixelAt([across, up]) {
    return [this.left + across * this.width, this.top + this.height * (this.y.down ? up : 1 - up)];
  }

  valuesAt([across, up]) {
    return [valueAt(this.x, across), valueAt(this.y, up)];
  }

  clipped(draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(this.left, this.top, this.width, this.height);
    this.context.clip();
    draw();
    this.context.restore();
  }

  curve(xs, ys, style) {
    const near = (pixel) => Math.min(1e5, Math.max(-1e5, pixel));
    const across = Float64Array.from(xs, (x) => near(this.across(x)));
    const upright = Float64Array.from(ys, (y) => near(this.upright(y)));
    this.clipped(() => trace(this.context, across, upright, { width: 1.6, ...style }));
  }

  dot(x, y, style) {
    const pixel = [this.across(x), this.upright(y)];
    if (this.placesAt(...pixel).every((place) => Math.abs(place - 0.5) < 0.501))
      dot(this.context, ...pixel, style);
  }

  colourBar(scale) {
    const { context, top, height } = this;
    const left = this.left + this.width + 7;
    const gradient = context.createLinearGradient(0, top + height, 0, top);
    for (let level = 0; level < 256; level += 15) {
      gradient.addColorStop(level / 255, `rgb(${scale.colours.subarray(4 * level, 4 * level + 3)})`);
    }
    context.fillStyle = gradient;
    context.fillRect(left, top, 9, height);
    for (const { value, text } of ticks(scale, Math.max(2, Math.floor(height / 26)))) {
      const at = Math.round(top + height * (1 - placeOf(scale, value))) + 0.5;
      stroke(
        context,
        [
          [left + 9, at],
          [left + 12, at],
        ],
        { colour: GREY },
      );
      Object.assign(context, { fillStyle: INK, textAlign: "left", textBaseline: "middle" });
      // A number is squeezed rather than cut.
      context.fillText(text, left + 13, at, BAR_ROOM - 20);
    }
  }
}
