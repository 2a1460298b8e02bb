// Connects to the receiver, and hands each of its messages to the part that shows it.

import { Chart } from "./charts.js";
import { Controls } from "./controls.js";
import { byId, setText } from "./dom.js";
import { GofTable } from "./gofs.js";
import { Player, readPicture } from "./player.js";

const REDRAW_MS = 250;
const HEADLINE_S = 4;
const SILENCE_S = 2;
const WAITING = "Waiting for a stream";

const token = encodeURIComponent(location.hash.slice(1));
const socket = new WebSocket(`ws://${location.host}/socket?token=${token}`);
socket.binaryType = "arraybuffer";
onhashchange = () => location.reload();

const decibels = (_, mean) => `${mean.toFixed(1)} mean`;
const quality = new Chart("PSNR, dB", { ours: decibels, rival: decibels }, { fromZero: false });
const loss = new Chart("Packets, %", {
  lost: (value) => `${value.toFixed(0)}% missing`,
  repaired: (value) => `${value.toFixed(0)}% repaired`,
  decoded: (value) => `${value.toFixed(0)}% resent`,
});
const rate = new Chart(
  "Rate, Mbit/s",
  { decoded: (value) => `${value.toPrecision(3)} received` },
  { leastStep: 0.01 },
);
const delay = new Chart(
  "Delay, s",
  {
    decoded: (value) => `${value.toFixed(2)} in all`,
    source: (value) => `${value.toFixed(2)} buffered`,
    repaired: (value) => `${(1000 * value).toFixed(0)} ms round trip`,
  },
  { leastStep: 0.01 },
);
const table = new GofTable();
const player = new Player();
const controls = new Controls((changes) => socket.send(JSON.stringify(changes)));

let state = null;
let recent = [];
let silence = null;
let stale = false;
quality.node.hidden = true;

function setStatus(text) {
  setText(byId("status"), text);
  byId("status").classList.toggle("live", text === "Live");
}

function headline() {
  const sum = (count) => recent.reduce((total, gof) => total + count(gof), 0);
  const lost = sum((gof) => gof.packets - gof.packets_received) / sum((gof) => gof.packets) || 0;
  const link = `losing ${Math.round(100 * lost)}% of its packets`;
  return state.rate ? `Two codecs, ${state.rate} each, over a link ${link}` : `The link is ${link}`;
}

const handlers = {
  state(message) {
    if (!state) setStatus(WAITING);
    state = message;
    player.setPanes(state.panes);
    controls.show(state);
    quality.node.hidden = state.panes.length < 2;
  },
  gof(gof) {
    const percent = (count) => (100 * count) / gof.packets;
    const missing = gof.packets - gof.packets_received;
    loss.add(gof.at_s, {
      lost: percent(missing),
      repaired: percent(gof.packets_repaired),
      decoded: gof.mode === "two-way" ? percent(gof.packets_resent) : null,
    });
    rate.add(gof.at_s, { decoded: gof.rate_bps / 1e6 });
    delay.add(gof.at_s, { decoded: gof.delay_s, source: gof.buffer_s, repaired: gof.round_trip_s });
    table.add(gof);
    recent = [...recent.filter(({ at_s }) => at_s > gof.at_s - HEADLINE_S), gof];
    setStatus(gof.packets_received ? "Live" : "No packets");
    clearTimeout(silence);
    silence = setTimeout(setStatus, 1000 * (gof.duration_s + SILENCE_S), WAITING);
  },
  quality({ at_s, psnr_db }) {
    quality.add(at_s, psnr_db);
  },
  refusal({ text }) {
    setText(byId("note"), text);
  },
};

socket.onmessage = ({ data }) => {
  if (typeof data === "string") {
    const message = JSON.parse(data);
    handlers[message.kind](message);
    stale = true;
    return;
  }
  const picture = readPicture(data);
  const { width, height, fps } = picture.format;
  player.add(picture);
  setText(byId("format"), `${width}×${height}, ${+fps.toFixed(2)} frames/s`);
  // A page that cannot paint, being busy or hidden, asks for no more pictures.
  requestAnimationFrame(() => socket.readyState === WebSocket.OPEN && socket.send("seen"));
};

socket.onclose = () => {
  clearTimeout(silence);
  setStatus(state ? "Ended" : "Not connected");
  if (!state) setText(byId("headline"), "Open the whole address that mdstream printed.");
  for (const control of byId("controls").elements) control.disabled = true;
};

setInterval(() => {
  if (!stale) return;
  stale = false;
  for (const part of [quality, loss, rate, delay, table]) part.draw();
  if (recent.length) setText(byId("headline"), headline());
}, REDRAW_MS);
