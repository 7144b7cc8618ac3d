// An axis or a colour scale is {low, high, log}. A value's place on it runs from 0 to 1.

import { shown } from "./dom.js";

const MOST_DECADES = 12;

export function placeOf({ low, high, log }, value) {
  return log
    ? (Math.log(value) - Math.log(low)) / (Math.log(high) - Math.log(low))
    : (value - low) / (high - low);
}

export function valueAt({ low, high, log }, place) {
  return log
    ? Math.exp(Math.log(low) + place * (Math.log(high) - Math.log(low)))
    : low + place * (high - low);
}

export const padded = (scale, part = 0.05) => ({
  ...scale,
  low: valueAt(scale, -part),
  high: valueAt(scale, 1 + part),
});

// Return a scale that holds all these lists of values. It is linear if a log scale could not.
export function spanning(lists, { log = false, leastPart = 10 ** -MOST_DECADES } = {}) {
  let low = Infinity;
  let positive = Infinity;
  let high = -Infinity;
  for (const values of lists) {
    for (const value of values) {
      if (!Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > 0 && value < positive) positive = value;
      if (value > high) high = value;
    }
  }
  if (low > high) return { low: 0, high: 1, log: false };
  high = Math.min(high, 1e290);
  if (log && low >= 0 && high > 1e-290) {
    low = Math.max(positive, high * leastPart, 1e-295);
    return padded(high > 1.01 * low ? { low, high, log } : { low: low / 2, high: 2 * high, log });
  }
  // Round-off is not drawn as a change.
  if (high - low <= 1e-9 * Math.abs(high))
    return { low: Math.min(0, 2 * high), high: Math.max(0, 2 * high) || Number(high === 0), log: false };
  return padded({ low: Math.max(low, -1e290), high, log: false });
}

// Return about `count` round values, each with its text.
export function ticks({ low, high, log }, count) {
  let values = [];
  let digits = 3;
  const decades = log ? Math.log10(high) - Math.log10(low) : 0;
  if (decades >= 0.9) {
    const every = Math.ceil(decades / count);
    const multiples = 3 * decades <= count + 1 || decades < 1.6 ? [1, 2, 5] : [1];
    for (
      let power = Math.floor(Math.log10(low) / every) * every;
      power <= Math.log10(high) + 1e-9;
      power += every
    ) {
      values.push(...multiples.map((multiple) => Number(`${multiple}e${power}`)));
    }
  } else {
    const rough = (high - low) / count;
    const unit = 10 ** Math.floor(Math.log10(rough));
    const step = unit * ([1, 2, 5].find((multiple) => 1.25 * multiple * unit >= rough) ?? 10);
    values = Array.from({ length: 2 * count + 3 }, (_, at) => (Math.floor(low / step) + at) * step);
    digits = Math.min(15, Math.max(1, Math.ceil(Math.log10(Math.max(-low, high) / unit)) + 1)) || 3;
  }
  const isInside = (value) => Math.abs(placeOf({ low, high, log }, value) - 0.5) <= 0.5 + 1e-9;
  values = values.filter(isInside);
  const hasPowers = decades >= 0.9 && values.some((value) => shown(value).includes("e"));
  return values.map((value) => ({
    value,
    text: hasPowers ? value.toExponential().replace("+", "") : shown(value, digits),
  }));
}

// Return the index of the nearest of these ascending values.
export function nearest(values, wanted) {
  let first = 0;
  let last = values.length - 1;
  while (last - first > 1) {
    const middle = (first + last) >> 1;
    if (values[middle] <= wanted) first = middle;
    else last = middle;
  }
  return wanted - values[first] <= values[last] - wanted ? first : last;
}
