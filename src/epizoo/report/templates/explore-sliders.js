
// A table of more entries starts folded.
const MOST_UNFOLDED = 4;

class Sliders {
  // The values that differ from the model's own, by key.
  moved = new Map();
  #rows = new Map();
  #unfolded = new Map();

  constructor(holder, onMove) {
    Object.assign(this, {holder, onMove});
  }

  // A slider stays where it was put, unless the file or the scenario has changed its own value.
  lay(parameters) {
    const before = this.#rows, focused = [...before.values()].find(row => row.holder.contains(document.activeElement));
    const kind = document.activeElement.type;
    this.#rows = new Map();
    this.holder.replaceChildren(...parameters.map(each => this.#ofParameter(each)));
    for (const key of this.moved.keys()) {
      const together = this.#rows.get(key)?.slider.shares ?? [];
      const isSame = each => before.get(each)?.slider.value === this.#rows.get(each)?.slider.value;
      if (![key, ...together].every(isSame)) this.moved.delete(key);
    }
    for (const [key, row] of this.#rows) this.#set(key, this.moved.get(key) ?? row.slider.value);
    this.#rows.get(focused?.slider.key)?.[kind].focus();
  }

  reset() {
    for (const [key, {slider, range, ends}] of this.#rows) {
      Object.assign(range, ends);
      this.#set(key, slider.value);
    }
    this.onMove();
  }

  #ofParameter({name, about, sliders}) {
    if (sliders.length === 1) return this.#row(sliders[0], about);
    const summary = element("summary", {}, element("code", {}, name), element("span", {className: "about"}, about));
    const open = this.#unfolded.get(name) ?? sliders.length <= MOST_UNFOLDED;
    const table = element("details", {open}, summary, ...sliders.map(each => this.#row(each, "")));
    table.ontoggle = () => this.#unfolded.set(name, table.open);
    return table;
  }

  #row(slider, about) {
    const id = `slider-${this.#rows.size}`, {key, low, high, step} = slider;
    // Positions count from the lowest, which is rounded so that they are round too.
    const ends = {min: +(step * Math.ceil(low / step - 1e-9)).toPrecision(12), max: high};
    const range = element("input", {type: "range", id, ...ends, step});
    const number = element("input", {type: "number", step: "any", ariaLabel: `Value of ${key}`});
    const words = [about, slider.is_factor ? "a factor on every entry" : ""].filter(Boolean).join(": ");
    const holder = element(
      "div", {className: "slider"},
      element("label", {htmlFor: id}, key), number, element("span", {className: "about", id: `${id}-about`}, words), range,
    );
    range.setAttribute("aria-describedby", `${id}-about`);
    range.oninput = () => this.#move(key, range.valueAsNumber);
    number.onchange = () => this.#move(key, Number.isFinite(number.valueAsNumber) ? number.valueAsNumber : this.#value(key));
    this.#rows.set(key, {slider, holder, range, number, ends});
    return holder;
  }

  #value(key) {
    return this.moved.get(key) ?? this.#rows.get(key).slider.value;
  }

  // Where values must sum to 1, the others make room in proportion.
  #move(key, value) {
    const others = this.#rows.get(key).slider.shares.filter(each => each !== key);
    const rest = others.reduce((sum, each) => sum + this.#value(each), 0);
    if (others.length) value = Math.min(Math.max(value, 0), 1);
    for (const each of others) this.#set(each, (1 - value) * (rest ? this.#value(each) / rest : 1 / others.length));
    this.#set(key, value);
    this.onMove();
  }

  // A value that is typed beyond the range widens it.
  #set(key, value) {
    const {slider, holder, range, number} = this.#rows.get(key);
    if (value === slider.value) this.moved.delete(key); else this.moved.set(key, value);
    if (value < range.min) range.min = +(slider.step * Math.floor(value / slider.step)).toPrecision(12);
    if (value > range.max) range.max = value;
    range.value = value;
    number.value = range.ariaValueText = +value.toPrecision(7);
    holder.classList.toggle("moved", this.moved.has(key));
  }
}
