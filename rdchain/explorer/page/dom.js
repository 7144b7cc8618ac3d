// Small helpers for the document. Text only ever goes in as text, so nothing that a user wrote becomes markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// A screen reader announces each change to a live region, so text that is the same is left alone.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function setLines(target, tag, lines) {
  if (target.dataset.lines === JSON.stringify(lines)) return;
  target.dataset.lines = JSON.stringify(lines);
  target.replaceChildren(...lines.map((line) => element(tag, {}, line)));
}

export function setChoices(select, names, chosen) {
  setLines(select, "option", names);
  select.value = chosen;
}

const FADING_PAUSE = 300;

// What belongs to an earlier model fades, but not so soon that a moving slider makes it flicker.
export function setStale(target, isStale) {
  if (target.classList.contains("stale") === isStale) return;
  target.classList.toggle("stale", isStale);
  clearTimeout(target.fading);
  if (isStale) target.fading = setTimeout(() => target.classList.add("faded"), FADING_PAUSE);
  else target.classList.remove("faded");
}

export const NOT_A_NUMBER = "give a number such as 0.25 or 1e-3, with a decimal point and no commas";

// A browser's own number box drops a comma as it is typed, and so takes 0,4 for 4.
export function numberIn(input) {
  const text = input.value.trim().replaceAll("−", "-");
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) && Math.abs(text) < 1e308 ? Number(text) : NaN;
}

export const rounded = (value, digits) => Number(value.toPrecision(digits));

export function shown(value, digits = 4) {
  if (!Number.isFinite(value)) return "none";
  const short = rounded(value, digits);
  const size = Math.abs(short);
  const text =
    size && (size < 1e-4 || size >= 1e6) ? short.toExponential().replace("e+", "e") : String(short);
  return text.replace(/^-/, "−");
}
