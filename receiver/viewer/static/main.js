// Connects to the receiver, and hands each of its messages to the part that shows it.

import { Chart } from "./charts.js";
import { Controls } from "./controls.js";
import { byId, setText } from "./dom.js";
import { FragmentPlayer, canDecode } from "./fragments.js";
import { GofTable } from "./gofs.js";
import { Player, readHeader, readPicture } from "./player.js";
import { Scenes } from "./scenes.js";
import { SoundSwitch } from "./sound.js";

const REDRAW_MS = 250;
const SILENCE_S = 2;
const HELD_UP = "This host is too busy. Until it keeps up, neither picture is scored.";
const WAITING = "Waiting for a stream";

const token = encodeURIComponent(location.hash.slice(1));
const isLocal = /^(localhost|127\.[\d.]+|\[::1\])$/.test(location.hostname);
const asked = new URLSearchParams(location.search);
const isCompressed = canDecode && !asked.has("raw") && (asked.has("compressed") || !isLocal);
const query = `token=${token}${isCompressed ? "&compressed" : ""}`;
const socket = new WebSocket(`ws://${location.host}/socket?${query}`);
const send = (text) => socket.readyState === WebSocket.OPEN && socket.send(text);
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
const fragments =
  isCompressed && new FragmentPlayer((format) => player.showVideo(format, fragments.video));
const ask = (changes) => send(JSON.stringify(changes));
const controls = new Controls(ask);
const scenes = new Scenes(ask);
const sound = new SoundSwitch((isOn) => {
  if (fragments) fragments.video.muted = !isOn;
  else send(isOn ? "listen" : "mute");
});

let state = null;
let latest = null;
let silence = null;
let stale = false;
quality.node.hidden = true;

function setStatus(text) {
  setText(byId("status"), text);
  byId("status").classList.toggle("live", text === "Live");
}

/** Figures of a stream that has stopped would pass for present ones. */
function stop(status) {
  latest = null;
  setStatus(status);
  for (const id of ["headline", "trouble", "format"]) setText(byId(id), "");
  for (const chart of [quality, loss, rate, delay]) chart.clearFigures();
}

function headline({ link_loss, packets, packets_received }) {
  if (packets && !packets_received) return "No packets are arriving";
  const { ber, cut } = state.controls ?? {};
  const faults = [
    ber && `flipping 1 bit in ${Math.round(1 / ber).toLocaleString("en")}`,
    cut?.length && `losing ${cut.length} of ${state.descriptions} descriptions`,
  ].filter(Boolean);
  const percent = Math.round(100 * link_loss);
  if (percent || !faults.length) faults.unshift(`losing ${percent}% of its packets`);
  const link = faults.join(", and ");
  return state.rate ? `Two streams, ${state.rate} each, over a link ${link}` : `The link is ${link}`;
}

function describe({ width, height, fps, has_sound }) {
  const how = isCompressed ? ", compressed for this page" : "";
  setText(byId("format"), `${width}×${height}, ${+fps.toFixed(2)} frames/s${how}`);
  sound.offer(has_sound);
}

const handlers = {
  state(message) {
    if (!state) setStatus(WAITING);
    state = message;
    player.setPanes(state.panes);
    controls.show(state);
    scenes.show(state);
    quality.node.hidden = state.panes.length < 2;
  },
  gof(gof) {
    const percent = (count) => (100 * count) / gof.packets;
    loss.add(gof.at_s, {
      lost: percent(gof.packets_lost),
      repaired: percent(gof.packets_repaired),
      decoded: gof.mode === "two-way" ? percent(gof.packets_resent) : null,
    });
    rate.add(gof.at_s, { decoded: gof.rate_bps / 1e6 });
    delay.add(gof.at_s, { decoded: gof.delay_s, source: gof.buffer_s, repaired: gof.round_trip_s });
    table.add(gof);
    latest = gof;
    setStatus(gof.packets && !gof.packets_received ? "No packets" : "Live");
    clearTimeout(silence);
    silence = setTimeout(stop, 1000 * (gof.duration_s + SILENCE_S), WAITING);
  },
  restart() {
    for (const part of [quality, loss, rate, delay, table]) part.clear();
  },
  quality({ at_s, psnr_db }) {
    quality.add(at_s, psnr_db);
  },
  refusal({ text }) {
    setText(byId("note"), text);
  },
  picture(format, buffer) {
    player.add(readPicture(buffer));
    describe(format);
    // A page that cannot paint, being busy or hidden, asks for no more pictures.
    requestAnimationFrame(() => send("seen"));
  },
  sound({ at_s }, buffer, offset) {
    player.wait_s = sound.speaker.latency_s;
    sound.speaker.play(new Int16Array(buffer.slice(offset)), player.arrived(at_s));
  },
  opening(header, buffer, offset) {
    fragments.open(header, new Uint8Array(buffer, offset));
    send("seen");
  },
  fragment(format, buffer, offset) {
    fragments.add(format, new Uint8Array(buffer, offset));
    describe(format);
    send("seen");
  },
};

socket.onmessage = ({ data }) => {
  if (typeof data === "string") {
    const message = JSON.parse(data);
    handlers[message.kind](message);
    stale = true;
    return;
  }
  const [header, offset] = readHeader(data);
  handlers[header.kind](header, data, offset);
};

socket.onclose = () => {
  clearTimeout(silence);
  stop(state ? "Ended" : "Not connected");
  if (!state) setText(byId("headline"), "Open the whole address that mdstream printed.");
  for (const control of byId("controls").elements) control.disabled = true;
  for (const button of byId("scene-buttons").children) button.disabled = true;
};

setInterval(() => {
  if (!stale) return;
  stale = false;
  for (const part of [quality, loss, rate, delay, table]) part.draw();
  if (!latest) return;
  setText(byId("headline"), headline(latest));
  setText(byId("trouble"), state.is_held_up ? HELD_UP : latest.trouble);
}, REDRAW_MS);
