// Lines and dots, in pixels.

export const INK = "#16191c",
  GREY = "#6b7278";
// The time to draw a line grows with its length, and much faster with how often one stroke crosses itself.
const POINTS_IN_A_STROKE = 400;
const LONGEST_LINE = 150_000;

export function stroke(context, points, { colour = INK, width = 1, dashes = [] } = {}) {
  context.save();
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  context.setLineDash(dashes);
  context.beginPath();
  let isJoined = false;
  for (const [x, y] of points) {
    if (isJoined) context.lineTo(x, y);
    else context.moveTo(x, y);
    isJoined = Number.isFinite(x + y);
  }
  context.stroke();
  context.restore();
}

export function dot(context, x, y, { colour = INK, radius = 3, fill = colour, width = 1.5 } = {}) {
  context.save();
  Object.assign(context, { strokeStyle: colour, fillStyle: fill, lineWidth: width });
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fill();
  context.stroke();
  context.restore();
}

// Keep the first, lowest, highest and last point in each column of pixels, which draws the same picture.
function envelope(xs, ys) {
  const points = [];
  for (let first = 0, last; first < xs.length; first = last + 1) {
    let low = Infinity;
    let high = -Infinity;
    for (last = first; ; last++) {
      if (ys[last] < low) low = ys[last];
      if (ys[last] > high) high = ys[last];
      if (!(xs[last + 1] < xs[first] + 0.5)) break;
    }
    points.push(
      ...(last > first ? [ys[first], low, high, ys[last]] : [ys[first]]).map((y) => [xs[first], y]),
    );
  }
  return points;
}

// Draw a curve of any number of points in a short time. A path that is too long is drawn as its points alone.
export function trace(context, xs, ys, style) {
  let length = 0;
  let isSeries = true;
  for (let at = 1; at < xs.length; at++) {
    length += Math.abs(xs[at] - xs[at - 1]) + Math.abs(ys[at] - ys[at - 1]) || 0;
    isSeries &&= xs[at] >= xs[at - 1];
  }
  if (!isSeries && length > LONGEST_LINE) {
    const pixels = new Set(xs.map((x, at) => Math.round(x) + 1e6 * Math.round(ys[at])));
    context.fillStyle = style.colour;
    for (const pixel of pixels)
      context.fillRect((pixel % 1e6) - 0.75, Math.floor(pixel / 1e6) - 0.75, 1.5, 1.5);
    return;
  }
  const points = isSeries ? envelope(xs, ys) : Array.from(xs, (x, at) => [x, ys[at]]);
  for (let first = 0; first < points.length; first += POINTS_IN_A_STROKE) {
    stroke(context, points.slice(first, first + POINTS_IN_A_STROKE + 1), style);
  }
}
