// The panel of one device: its readings, who controls it, its commands and its faults.

import { devicePath, order } from "./api.js";
import { button, html, setText } from "./dom.js";
import { clock, number } from "./format.js";

const MANUAL = "manual";
/** These befall a device, so they can be given whoever controls it. */
const DISTURBANCES = new Set(["scale_pu", "island_request"]);
/** Commands that are 0 or 1, with what giving each is called. @type {[RegExp, string, string][]} */
const FLAGS = [
  [/^close/, "Open", "Close"],
  [/^run$/, "Stop", "Start"],
  [/^(enable|isochronous|island_request)$/, "Off", "On"],
];

export class DevicePanel {
  /** @type {(() => void)[]} */ #updates = [];

  /**
   * @param {HTMLElement} holder
   * @param {import("./run.js").Run} run
   * @param {Description} device
   * @param {{ select: (device: string | null) => void, plot: (signal: string) => void }} page
   */
  constructor(holder, run, device, page) {
    this.run = run;
    this.device = device;
    this.page = page;
    this.path = devicePath(device.name);
    const rating = [device.kind, device.kw && `${number(device.kw)} kW`, device.kwh && `${number(device.kwh)} kWh`];
    const close = button("\u2715", () => page.select(null), { class: "plain", "aria-label": "Close this panel" });
    holder.replaceChildren(
      html("div", { class: "row" }, html("h2", {}, device.name), html("span", { class: "hint" }, rating.filter(Boolean).join(", ")), close),
      html("fieldset", { class: "orders" }, ...this.#commands(), ...this.#faults()),
      ...this.#attached(),
      ...this.#readings(),
    );
    this.update();
  }

  update() {
    for (const update of this.#updates) update();
  }

  #controller() {
    const { controllers } = this.run.status;
    return Object.hasOwn(controllers, this.device.name) ? controllers[this.device.name] : this.device.first_controller;
  }

  /** @param {string} quantity */
  #figure(quantity) {
    const figure = html("b", { "data-quantity": quantity });
    this.#updates.push(() => setText(figure, number(this.run.value(`${this.device.name}.${quantity}`), 4)));
    return figure;
  }

  /** @param {string} quantity */
  #plotter(quantity) {
    return button(quantity, () => this.page.plot(`${this.device.name}.${quantity}`), { class: "plain", title: "Plot it" });
  }

  #commands() {
    const commands = Object.entries(this.device.signals).filter(([quantity, signal]) => signal.command && quantity !== "trip");
    if (commands.length === 0) return [];
    const first = this.device.first_controller;
    const owner = html("span");
    const handOver = button("", () => order("PUT", `${this.path}/controller`, { controller: this.#controller() === MANUAL ? first : MANUAL }));
    this.#updates.push(() => {
      const isManual = this.#controller() === MANUAL;
      setText(owner, isManual ? "Under manual control" : `Controlled by ${this.#controller()}`);
      setText(handOver, isManual ? `Give back to ${first}` : "Take to manual");
      handOver.hidden = isManual && first === MANUAL;
    });
    return [html("h3", {}, "Commands"), html("div", { class: "row" }, owner, handOver), ...commands.map(([quantity, signal]) => this.#command(quantity, signal))];
  }

  /** @param {string} quantity @param {Description["signals"][string]} signal */
  #command(quantity, { min = -Infinity, max = Infinity }) {
    /** @param {number} value */
    const set = (value) => order("POST", `${this.path}/control`, { set: { [quantity]: value } });
    const input = html("input", { type: "number", step: "any", min, max, required: "", "aria-label": quantity, title: `${number(min)} to ${number(max)}` });
    const words = FLAGS.find(([pattern]) => pattern.test(quantity));
    const controls = words ? [button(words[1], () => set(0)), button(words[2], () => set(1))] : [input, html("button", {}, "Set")];
    const form = html("form", { class: "row", "data-command": quantity }, this.#plotter(quantity), this.#figure(quantity), ...controls);
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      if (await set(input.valueAsNumber)) input.value = "";
    });
    this.#updates.push(() => {
      for (const control of controls) control.disabled = this.#controller() !== MANUAL && !DISTURBANCES.has(quantity);
    });
    return form;
  }

  #faults() {
    const { run, device } = this;
    const emulated = run.status.bindings.find((binding) => binding.element === device.name && binding.emulated);
    const kinds = [
      "trip" in device.signals && ["Trip", "trip", device.name],
      device.kind === "fault" && ["Short circuit", "short-circuit", device.name],
      emulated && ["Unplug", "unplug", emulated.device],
    ].filter((kind) => kind !== false && kind !== undefined);
    if (kinds.length === 0) return [];
    const lasts = html("input", { placeholder: "for good", "aria-label": "How long the fault lasts", title: "How long, as in 100ms or 5min" });
    lasts.value = device.kind === "fault" ? "100ms" : "";
    const inject = kinds.map(([word, kind, name]) => button(word, () => order("PUT", `${devicePath(name)}/fault`, { kind, for: lasts.value.trim() || null })));
    const faulty = () => kinds.map((kind) => kind[2]).find((name) => Object.hasOwn(run.status.faults, name));
    const state = html("span");
    const row = html("div", { class: "row" }, state, button("Clear", () => order("DELETE", `${devicePath(faulty() ?? device.name)}/fault`)));
    this.#updates.push(() => {
      const name = faulty();
      const fault = name === undefined ? null : run.status.faults[name];
      row.hidden = !fault && !(run.value(`${device.name}.trip`) >= 0.5);
      setText(state, `Active: ${fault?.kind ?? "trip"}${fault?.until_s ? `, until ${clock(run.status.start_s + fault.until_s)}` : ""}`);
    });
    return [html("h3", {}, "Inject a fault"), html("div", { class: "row" }, html("span", { class: "wrap" }, ...inject), lasts), row];
  }

  #attached() {
    const bus = this.run.network.buses.find((own) => own.name === this.device.name);
    const names = bus ? [...bus.units, ...bus.loads] : [];
    const buttons = names.map((name) => button(name, () => this.page.select(name)));
    return names.length > 0 ? [html("h3", {}, "On this bus"), html("div", { class: "wrap" }, ...buttons)] : [];
  }

  #readings() {
    const outputs = Object.keys(this.device.signals).filter((quantity) => !this.device.signals[quantity].command);
    const title = html("h3");
    const list = html("div", { class: "readings live" }, ...outputs.map((quantity) => html("div", { class: "row" }, this.#plotter(quantity), this.#figure(quantity))));
    this.#updates.push(() => {
      const isStale = this.run.isStale(this.device.name);
      list.classList.toggle("stale", isStale);
      setText(title, isStale ? "Readings: stale, the device does not answer" : "Readings");
    });
    return [title, list];
  }
}
