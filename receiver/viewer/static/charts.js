// Lines over the last half minute of the stream.

import { byId, drawing, html, svg } from "./dom.js";

const WINDOW_S = 30;

/** Limits on round numbers, two equal steps apart, that hold all the values. */
function limits(values, { fromZero, leastStep }) {
  const least = fromZero ? 0 : Math.min(...values);
  const most = Math.max(...values);
  for (let decade = leastStep; ; decade *= 10) {
    for (const step of [1, 1.5, 2, 3, 5].map((factor) => factor * decade)) {
      const low = Math.floor(least / decade) * decade;
      if (low + 2 * step >= most) return [low, low + step, low + 2 * step];
    }
  }
}

export class Chart {
  #points = [];
  #stale = false;

  /** `series` gives each line's text, from its latest and mean values, by the line's class. */
  constructor(title, series, { fromZero = true, leastStep = 1 } = {}) {
    this.scale = { fromZero, leastStep };
    this.lines = Object.entries(series).map(([name, text]) => ({
      name,
      text,
      path: svg("path", { class: name }),
      value: html("output", { class: name, "aria-live": "off" }),
    }));
    this.levels = html("div", { class: "levels" });
    const rules = [0.5, 50, 99.5].map((y) => `M0 ${y}H${WINDOW_S}`).join("");
    const paths = [svg("path", { class: "unused", d: rules }), ...this.lines.map((l) => l.path)];
    const times = [`${WINDOW_S} s ago`, "now"].map((text) => html("span", {}, text));
    this.node = html(
      "div",
      { class: "chart card" },
      html("header", {}, html("h2", {}, title), ...this.lines.map((line) => line.value)),
      html(
        "div",
        { class: "plot" },
        this.levels,
        drawing(WINDOW_S, 100, title, ...paths),
        html("div", { class: "times" }, ...times),
      ),
    );
    byId("charts").append(this.node);
  }

  /** A value that is not a number leaves no point. */
  add(at_s, values) {
    this.#points.push({ at_s, values });
    this.#stale = true;
    while (this.#points[1]?.at_s < at_s - WINDOW_S) this.#points.shift();
  }

  clear() {
    this.#points = [];
    for (const { path } of this.lines) path.removeAttribute("d");
    this.clearFigures();
  }

  /** The lines stay. */
  clearFigures() {
    this.draw();
    for (const { value } of this.lines) value.value = "";
  }

  draw() {
    if (!this.#stale) return;
    this.#stale = false;
    const all = this.#points.flatMap(({ values }) => Object.values(values)).filter(Number.isFinite);
    if (!all.length) return;
    const [low, middle, high] = limits(all, this.scale);
    const labels = [high, middle, low].map((level) => html("span", {}, +level.toPrecision(3)));
    this.levels.replaceChildren(...labels);
    const start_s = this.#points.at(-1).at_s - WINDOW_S;
    for (const { name, text, path, value } of this.lines) {
      const known = this.#points.filter(({ values }) => Number.isFinite(values[name]));
      const places = known.map(
        ({ at_s, values }) => `${at_s - start_s} ${99 - (98 * (values[name] - low)) / (high - low)}`,
      );
      path.setAttribute("d", known.length ? `M${places.join("L")}` : "");
      const mean = known.reduce((sum, { values }) => sum + values[name], 0) / known.length;
      value.value = known.length ? text(known.at(-1).values[name], mean) : "";
    }
  }
}
