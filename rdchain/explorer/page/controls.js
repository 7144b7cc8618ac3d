// The sliders, the number boxes and the fields of the equations, each with the place for its error.

import { NOT_A_NUMBER, byId, element, numberIn, rounded, setText, shown } from "./dom.js";

const NEW = "new parameter";
const TYPING_PAUSE = 600;
const LOG_STEP = 0.02;
let count = 0;

class Control {
  constructor(label, input, ...before) {
    this.input = input;
    // It holds what the user is typing and has not sent.
    this.isDirty = false;
    input.id = `control-${++count}`;
    this.error = element("p", { class: "error", id: `error-${count}`, role: "alert" });
    input.setAttribute("aria-describedby", this.error.id);
    input.addEventListener("input", () => (this.isDirty = true));
    this.row = element(
      "div",
      { class: "control" },
      element("label", { for: input.id }, label),
      ...before,
      input,
      this.error,
    );
    for (const kind of ["input", "keydown", "focusout"])
      this.row.addEventListener(kind, () => (this.state = null));
  }

  complain(text) {
    setText(this.error, text);
    this.input.setAttribute("aria-invalid", Boolean(text));
  }
}

class Slider extends Control {
  constructor({ key, name }, connection) {
    const range = element("input", { type: "range", "aria-label": name });
    super(name, element("input", { type: "text", role: "spinbutton", autocomplete: "off" }), range);
    this.range = range;
    this.row.dataset.key = key;
    this.row.append((this.hint = element("p", { class: "hint quiet" })));
    const send = (value) => {
      this.isDirty = false;
      this.input.value = value;
      connection.set({ [key]: value });
    };
    range.addEventListener("input", () =>
      send(this.log ? rounded(10 ** range.valueAsNumber, 3) : range.valueAsNumber),
    );
    const commit = () => {
      if (Number.isNaN(numberIn(this.input))) this.complain(NOT_A_NUMBER);
      else send(numberIn(this.input));
    };
    this.input.addEventListener("change", commit);
    this.input.addEventListener("keydown", (event) => {
      if (event.key === "Escape") send(this.good);
      if (event.key === "Enter" && this.error.textContent) commit();
      const sign = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      const value = numberIn(this.input);
      if (!sign || !Number.isFinite(value)) return;
      event.preventDefault();
      send(this.log ? rounded(value * 10 ** (sign * LOG_STEP), 3) : rounded(value + sign * this.step, 12));
    });
  }

  show({ value, low, high, step, log, formula }, error) {
    Object.assign(this, { log, step, good: value });
    const place = (number) => (log ? Math.log10(Math.max(number, low)) : number);
    Object.assign(this.range, { min: place(low), max: place(high), step: log ? LOG_STEP : step });
    this.range.value = place(value);
    this.range.title = `${shown(low)} to ${shown(high)}${log ? ", on a log scale" : ""}`;
    this.range.setAttribute("aria-valuetext", shown(value, 6));
    this.input.setAttribute("aria-valuenow", value);
    setText(this.hint, formula ? `= ${formula}, until you set it` : "");
    if (this.isDirty && document.activeElement === this.input) return;
    this.isDirty = false;
    this.input.value = error ? error.value : formula ? rounded(value, 6) : value;
    this.complain(error?.text ?? "");
  }
}

class Field extends Control {
  // `sendsAsTyped` tells whether a pause in typing sends it, as Enter and leaving the field always do.
  constructor({ key, group, label }, connection, send, sendsAsTyped) {
    const name = `${group} ${label}`.trim();
    super(
      label,
      element("textarea", {
        rows: 1,
        class: "wide",
        spellcheck: false,
        autocapitalize: "off",
        "aria-label": name,
      }),
    );
    this.row.dataset.key = key;
    const commit = () => {
      clearTimeout(this.timer);
      if (!this.isDirty) return;
      if (!connection.fits(this.input.value))
        return this.complain("this is too long; move parts of it to [terms] in the file");
      this.isDirty = false;
      send(this.input.value);
    };
    this.input.addEventListener("input", () => {
      this.fit();
      clearTimeout(this.timer);
      if (sendsAsTyped()) this.timer = setTimeout(commit, TYPING_PAUSE);
    });
    this.input.addEventListener("blur", () => {
      if (this.isDirty) commit();
      else if (this.text && !connection.wanted.has(key)) this.input.value = this.text;
    });
    this.input.addEventListener("keydown", (event) => {
      if (event.key === "Escape") {
        this.input.value = this.good;
        this.isDirty = true;
      } else if (event.key !== "Enter" || event.isComposing) return;
      // What was refused may be good now that the rest of the model has changed.
      this.isDirty ||= Boolean(this.error.textContent);
      event.preventDefault();
      commit();
    });
  }

  fit() {
    this.input.style.height = "auto";
    this.input.style.height = `${this.input.scrollHeight + 2}px`;
  }

  show({ value }, error) {
    this.input.disabled = value === null;
    const text = error?.value ?? value ?? "from data";
    const hasChanged = text !== this.text;
    Object.assign(this, { good: value, text });
    if (this.isDirty) return;
    this.complain(error?.text ?? "");
    // The server tidies the text, which must not move the caret of someone who will type on.
    if (this.input.value !== text && hasChanged && !(this.isOwn && document.activeElement === this.input)) {
      this.input.value = text;
      this.fit();
    }
    this.isOwn = false;
  }
}

export class Controls {
  constructor(connection, isLive) {
    Object.assign(this, { connection, isLive, made: new Map() });
    const send = (text) => connection.send({ add: text });
    this.adder = new Field({ key: NEW, group: "", label: "add one" }, connection, send, () => false);
    Object.assign(this.adder, { good: "" }).input.placeholder = "h = 0.5";
    byId("new-parameter").append(this.adder.row);
    byId("reset").addEventListener("click", () => {
      connection.wanted.clear();
      for (const control of this.made.values())
        Object.assign(control, { isDirty: false, text: null, state: null });
      connection.send({ reset: true });
    });
    addEventListener("resize", () => this.made.forEach((control) => control.fit?.()));
  }

  field(description) {
    const { key } = description;
    const send = (text) => {
      this.made.get(key).isOwn = true;
      this.connection.set({ [key]: text });
    };
    // Half a formula may be valid, and would spoil the state of a plane. Half a number of cells is no use either.
    return new Field(description, this.connection, send, () => !this.isLive() && description.group !== "Run");
  }

  // Make the controls that are new. The others are left in place, so that none loses the focus.
  arrange(parent, descriptions, make) {
    const layout = JSON.stringify(descriptions.map(({ key }) => key));
    if (parent.dataset.layout === layout) return;
    parent.dataset.layout = layout;
    const focused = document.activeElement;
    parent.replaceChildren();
    descriptions.forEach((one, at) => {
      if (one.group && one.group !== descriptions[at - 1]?.group) parent.append(element("h3", {}, one.group));
      if (!this.made.has(one.key) || this.made.get(one.key).home !== parent) {
        this.made.set(one.key, Object.assign(make(one), { home: parent }));
      }
      parent.append(this.made.get(one.key).row);
    });
    focused?.focus();
  }

  show(model) {
    this.arrange(byId("sliders"), model.sliders, (one) => new Slider(one, this.connection));
    this.arrange(byId("fields"), model.fields, (one) => this.field(one));
    const errors = new Map(model.errors.map((error) => [error.key, error]));
    for (const one of [...model.sliders, ...model.fields]) {
      // Writing to a control makes the browser lay it out again, so one that is as it was is left alone.
      const control = this.made.get(one.key);
      const state = JSON.stringify([one, errors.get(one.key)]);
      if (this.connection.wanted.has(one.key) || state === control.state) continue;
      control.state = state;
      control.show(one, errors.get(one.key));
    }
    if (this.connection.isSettled && !this.adder.isDirty) {
      this.adder.input.value = errors.get(NEW)?.value ?? "";
      this.adder.complain(errors.get(NEW)?.text ?? "");
    }
  }
}
