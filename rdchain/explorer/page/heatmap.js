// A field's values as coloured pixels.

import { shown } from "./dom.js";
import { valueAt } from "./scales.js";

export const valueOfLevel = (field, level) => (level ? valueAt(field, (level - 1) / field.steps) : NaN);

// Write a cell's value, with only the digits that its level is sure of.
export function reading(field, index) {
  const level = field.levels[index];
  const value = valueOfLevel(field, level);
  if (!level) return `${field.name} has no value`;
  if (field.log && level === 1) return `${field.name} ≲ ${shown(value, 2)}`;
  const unit = 10 ** Math.ceil(Math.log10(valueOfLevel(field, level + 1) - value));
  if (!Math.round(value / unit)) return `${field.low < 0 ? `|${field.name}|` : field.name} < ${shown(unit)}`;
  return `${field.name} ≈ ${shown(Math.round(value / unit) * unit, 13)}`;
}

// This loop stands alone so that the browser optimises it, and writes the pixels in their order.
function paint(pixels, levels, starts, rows, down, table, shift, missing) {
  for (let row = 0, at = 0; row < rows; row++) {
    const offset = down ? row : rows - 1 - row;
    for (let column = 0; column < starts.length; column++) {
      const level = levels[starts[column] + offset];
      pixels[at++] = level ? table[level >> shift] : missing;
    }
  }
}

export class Heatmap {
  constructor() {
    this.canvas = document.createElement("canvas");
  }

  // The field's levels are [column][row]. `columns` lists those to show, from left to right.
  fill({ levels, steps, colours }, columns, rows, { down, outside }) {
    const width = columns.length;
    if (this.image?.width !== width || this.image.height !== rows) {
      Object.assign(this.canvas, { width, height: rows });
      this.image = new ImageData(width, rows);
    }
    const pixels = new Int32Array(this.image.data.buffer);
    const table = new Int32Array(colours.slice().buffer);
    const bytes = [1, 3, 5].map((at) => parseInt(outside.slice(at, at + 2), 16));
    const [missing] = new Int32Array(Uint8Array.of(...bytes, 255).buffer);
    const shift = steps > 255 ? 8 : 0;
    paint(
      pixels,
      levels,
      Int32Array.from(columns, (column) => column * rows),
      rows,
      down,
      table,
      shift,
      missing,
    );
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
  }

  draw(axes, { from = axes.x.low, to = axes.x.high, smooth }) {
    const { context, top, height } = axes;
    const left = axes.across(from);
    axes.clipped(() => {
      // Without smoothing, a picture with more cells than pixels would drop some.
      context.imageSmoothingEnabled = smooth || this.canvas.width > axes.width || this.canvas.height > height;
      context.drawImage(this.canvas, left, top, axes.across(to) - left, height);
    });
  }
}

export const upTo = (count) => Array.from({ length: count }, (_, at) => at);
