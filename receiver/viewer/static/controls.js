// The demo's controls. The server holds their state, so every open page shows the same.

import { byId, html } from "./dom.js";

const BIT_ERROR_RATES = [0, 1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2];
const UNSET = "profile’s";

export class Controls {
  #cut = [];
  #built = "";

  /** `ask` sends the server some changes. */
  constructor(ask) {
    this.ask = ask;
    byId("ber").max = BIT_ERROR_RATES.length - 1;
    const changes = {
      profile: ({ value }) => ({ profile: value }),
      loss: ({ value }) => ({ loss: value / 100 }),
      burst: ({ value }) => ({ burst_packets: +value }),
      ber: ({ value }) => ({ ber: BIT_ERROR_RATES[value] }),
      protect: ({ checked }) => ({ protect: checked }),
      predict: ({ checked }) => ({ predict: checked }),
      code: ({ checked }) => ({ channel_code: checked }),
      recover: ({ checked }) => ({ recover_roots: checked }),
    };
    for (const [id, change] of Object.entries(changes)) {
      byId(id).oninput = ({ target }) => ask(change(target));
    }
  }

  show({ controls, profiles, descriptions }) {
    byId("controls").hidden = !controls;
    if (!controls) return;
    const { profile, loss, burst_packets, ber, cut, protect, predict, recover_roots } = controls;
    this.#build(Object.keys(profiles), descriptions);
    byId("profile").value = profile;
    byId("note").textContent = profiles[profile];
    this.#slide("loss", 100 * loss, loss === null ? UNSET : `${Math.round(100 * loss)}%`);
    const burst = `${burst_packets} packet${burst_packets === 1 ? "" : "s"}`;
    this.#slide("burst", burst_packets, loss === null ? UNSET : burst);
    byId("burst").disabled = loss === null;
    const errors = ber === null ? UNSET : ber ? ber.toExponential(0) : "none";
    this.#slide("ber", BIT_ERROR_RATES.findLastIndex((rate) => rate <= ber), errors);
    byId("protect").checked = protect;
    byId("predict").checked = predict;
    byId("code").checked = controls.channel_code;
    byId("recover").checked = recover_roots;
    this.#cut = cut;
    [...byId("cut").children].forEach((button, index) => {
      button.setAttribute("aria-pressed", cut.includes(index + 1));
    });
  }

  #slide(id, position, text) {
    // An answer to an earlier move must not pull the knob from under the pointer.
    if (!byId(id).matches(":active")) byId(id).value = position;
    byId(`${id}-value`).value = text;
  }

  #build(profiles, descriptions) {
    if (this.#built === (this.#built = JSON.stringify([profiles, descriptions]))) return;
    byId("cut").replaceChildren();
    byId("profile").replaceChildren(...profiles.map((name) => html("option", { value: name }, name)));
    for (let number = 1; number <= descriptions; number++) {
      const button = html("button", { type: "button" }, number);
      button.onclick = () => {
        const others = this.#cut.filter((each) => each !== number);
        this.#cut = others.length < this.#cut.length ? others : [...others, number];
        this.ask({ cut: this.#cut });
      };
      byId("cut").append(button);
    }
  }
}
