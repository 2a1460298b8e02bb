// A row for each recent GOF: its packets in sending order, and its descriptions.

import { byId, drawing, html, svg } from "./dom.js";

const ROWS = 6;
const STATES = { a: "arrived", r: "repaired", d: "damaged", l: "lost" };
const MAX_SEPARATED = 256;

/** A bar in cell `index` of `count`, between two heights from the top. */
function bar(index, count, top = 0, bottom = 1) {
  const width = count > MAX_SEPARATED ? 1 : count > 32 ? 0.8 : 0.92;
  return `M${index} ${top}h${width}V${bottom}H${index}z`;
}

const bars = (kind, shapes) => svg("path", { class: kind, d: shapes.join("") });

function packets({ packet_states: states }) {
  const cells = Object.entries(STATES).map(([letter, kind]) => [
    kind,
    [...states].flatMap((state, index) => (state === letter ? bar(index, states.length) : [])),
  ]);
  const label = cells.map(([kind, shapes]) => `${shapes.length} ${kind}`).join(", ");
  return drawing(states.length || 1, 1, label, ...cells.map((cell) => bars(...cell)));
}

function descriptions({ decoded_bytes, sent_bytes, recovered_descriptions, roots_recovered }) {
  const count = decoded_bytes.length;
  const shares = decoded_bytes.map((bytes, i) => (sent_bytes[i] ? bytes / sent_bytes[i] : 0));
  const lines = shares.map((share, i) => `${i + 1}: ${Math.round(100 * share)}%`);
  return drawing(
    count,
    1,
    `${roots_recovered} roots recovered. Decoded of each description: ${lines.join(", ")}`,
    bars("unused", shares.map((_, i) => bar(i, count))),
    bars("decoded", shares.map((share, i) => bar(i, count, 1 - share))),
    bars("recovered", recovered_descriptions.map((number) => bar(number - 1, count, 0, 0.27))),
  );
}

function row(gof) {
  const cell = (picture, text) => html("div", {}, picture, html("span", { class: "count" }, text));
  return html(
    "div",
    { class: "gof" },
    html("span", {}, gof.first_frame),
    cell(packets(gof), gof.late ? "late" : `${gof.packets_received} of ${gof.packets}`),
    cell(descriptions(gof), `${gof.descriptions_received} of ${gof.decoded_bytes.length}`),
  );
}

export class GofTable {
  #fresh = [];

  add(gof) {
    this.#fresh = [gof, ...this.#fresh.slice(0, ROWS - 1)];
  }

  clear() {
    this.#fresh = [];
    byId("gof-rows").replaceChildren();
  }

  /** The rows hold still under a mouse, so that their figures can be read. */
  draw() {
    const rows = byId("gof-rows");
    if (rows.matches(":hover") && matchMedia("(hover: hover)").matches) return;
    rows.prepend(...this.#fresh.splice(0).map(row));
    while (rows.children.length > ROWS) rows.lastChild.remove();
  }
}
