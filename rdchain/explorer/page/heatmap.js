// A field's values as coloured pixels.

export class Heatmap {
  constructor() {
    this.canvas = document.createElement("canvas");
  }

  // The field's places are [column][row]. `columns` lists those to show, from left to right.
  fill({ places, colours }, columns, rows, { down, outside }) {
    const width = columns.length;
    if (this.image?.width !== width || this.image.height !== rows) {
      Object.assign(this.canvas, { width, height: rows });
      this.image = new ImageData(width, rows);
    }
    const pixels = new Uint32Array(this.image.data.buffer), table = new Uint32Array(colours.slice().buffer);
    const bytes = [1, 3, 5].map((at) => parseInt(outside.slice(at, at + 2), 16));
    const [missing] = new Uint32Array(Uint8Array.of(...bytes, 255).buffer);
    for (let column = 0; column < width; column++) {
      const first = columns[column] * rows;
      for (let row = 0; row < rows; row++) {
        const place = places[first + row], level = place >= 1 ? 255 : place > 0 ? (256 * place) | 0 : 0;
        pixels[(down ? row : rows - 1 - row) * width + column] = Number.isNaN(place) ? missing : table[level];
      }
    }
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
  }

  draw(axes, { from = axes.x.low, to = axes.x.high, smooth }) {
    const { context, top, height } = axes, left = axes.across(from);
    axes.clipped(() => {
      // Without smoothing, a picture with more cells than pixels would drop some.
      context.imageSmoothingEnabled = smooth || this.canvas.width > axes.width || this.canvas.height > height;
      context.drawImage(this.canvas, left, top, axes.across(to) - left, height);
    });
  }
}

export const upTo = (count) => Array.from({ length: count }, (_, at) => at);
