// The demo's row of scenes, and what to look for in the one that is running.

import { byId, html, setText } from "./dom.js";

const OWN_SETTINGS = "These are your own settings. Choose a scene to see one method at work.";

export class Scenes {
  /** `ask` sends the server some changes. */
  constructor(ask) {
    this.ask = ask;
  }

  show({ scenes, scene }) {
    byId("scenes").hidden = !scenes;
    if (!scenes) return;
    const row = byId("scene-buttons");
    if (!row.children.length) {
      row.append(...Object.entries(scenes).map(([name, each]) => this.#button(name, each)));
    }
    for (const button of row.children) button.setAttribute("aria-pressed", button.value === scene);
    setText(byId("scene-text"), scenes[scene]?.text ?? OWN_SETTINGS);
  }

  #button(name, { title }) {
    const button = html("button", { type: "button", value: name }, title);
    button.onclick = () => this.ask({ scene: name });
    return button;
  }
}
