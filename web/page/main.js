// Joins the parts of the page, and keeps it connected.

import { Refusal, devicePath, hasToken, keepToken, request } from "./api.js";
import { Charts } from "./charts.js";
import { DevicePanel } from "./device.js";
import { Diagram } from "./diagram.js";
import { byId, html, toast, typed } from "./dom.js";
import { SILENT_S, listenToHeader, showHeader } from "./header.js";
import { showNews } from "./news.js";
import { Run } from "./run.js";
import { Viewport } from "./viewport.js";

const TICK_MS = 1000;
/** @type {[string, number][]} */
const WINDOWS = [["10 s", 10], ["1 min", 60], ["10 min", 600], ["1 h", 3600], ["6 h", 21_600], ["24 h", 86_400]];
const USUAL_WINDOW_S = { dynamic: 60, quasiStatic: 21_600 };
/** A browser is slow to offer more choices than this. */
const MOST_SUGGESTIONS = 5000;

const canvas = typed("diagram", SVGSVGElement);
const windowChoice = typed("window", HTMLSelectElement);
const signalInput = typed("find-signal", HTMLInputElement);
const deviceInput = typed("find-device", HTMLInputElement);

/** @type {{ run: Run, charts: Charts, diagram: Diagram, panel: DevicePanel | null } | null} */
let view = null;

const viewport = new Viewport(canvas, (target) => select(target.closest("[data-device]")?.getAttribute("data-device") ?? null));

/** @param {Run} run */
function drawDiagram(run) {
  const diagram = new Diagram(canvas, run);
  diagram.selected = view?.run === run ? view.diagram.selected : null;
  viewport.fit(diagram.box);
  return diagram;
}

function update() {
  if (!view) return;
  view.diagram.update();
  view.panel?.update();
  showHeader(view.run);
}

/** @param {string | null} name */
async function select(name) {
  if (!view) return;
  const shown = view;
  shown.diagram.selected = name;
  const device = name === null ? null : await request("GET", `api/${devicePath(name)}`).catch((error) => toast(error.message));
  if (shown !== view || shown.diagram.selected !== name) return;
  shown.run.wish("device", device ? [`${name}.*`] : []);
  shown.panel = device ? new DevicePanel(byId("device"), shown.run, device, { select, plot }) : null;
  byId("device").hidden = !device;
  update();
}

/** `patterns` are separated by commas, and a star stands for any text. @param {string} patterns */
function plot(patterns) {
  if (!view) return;
  signalInput.value = patterns;
  const escaped = patterns.split(",").map((pattern) => pattern.trim().replaceAll(/[^\w*]/gu, (letter) => `\\u{${letter.codePointAt(0)?.toString(16)}}`));
  const fits = new RegExp(`^(${escaped.join("|").replaceAll(/\*+/g, ".*")})$`, "u");
  const names = view.run.network.signals.map((row) => row.name).filter((name) => name === patterns || fits.test(name));
  if (names.length === 0 && patterns.trim() !== "") toast(`No signal is called ${patterns}.`);
  view.charts.choose(names);
}

/** @param {string} id @param {string[]} names */
const suggest = (id, names) => byId(id).replaceChildren(...names.slice(0, MOST_SUGGESTIONS).map((value) => html("option", { value })));

/** Starts afresh, since it may be another run that answers now. */
async function connect() {
  /** @type {Network} */
  const network = await request("GET", "page/network");
  const run = new Run(network, await request("GET", "api/run"));
  const isSame = view?.run.status.scenario === run.status.scenario;
  const selected = isSame ? (view?.diagram.selected ?? null) : null;
  if (!isSame) {
    const usual = Math.min(run.status.duration_s, USUAL_WINDOW_S[run.status.step_s < 0.1 ? "dynamic" : "quasiStatic"]);
    windowChoice.value = `${WINDOWS.find(([, seconds]) => seconds >= usual)?.[1]}`;
    signalInput.value = "";
  }
  byId("login").hidden = true;
  suggest("devices", Object.keys(network.kinds));
  suggest("signals", network.signals.map((row) => row.name));
  showHeader(run);
  const charts = new Charts(run, Number(windowChoice.value));
  view = { run, charts, diagram: drawDiagram(run), panel: null };
  run.onFrame = () => {
    charts.takeFrame();
    update();
  };
  run.onStatus = () => {
    showNews(run);
    update();
  };
  plot(signalInput.value);
  await select(selected !== null && Object.hasOwn(network.kinds, selected) ? selected : null);
}

async function tick() {
  // A connection can die without a word.
  if (view?.run.isOpen && performance.now() - view.run.heardAt > 3000 * SILENT_S) view.run.close();
  try {
    if (!view?.run.isOpen && byId("login").hidden) await connect();
    if (view?.run.isOpen && !document.hidden) await view.charts.fetchMore();
  } catch (error) {
    if (error instanceof Refusal && [401, 403].includes(error.status)) {
      byId("login-reason").textContent = hasToken() ? `${error.message.split(";")[0]}.` : "It must have the right to read every device.";
      byId("login").hidden = false;
    } else if (error instanceof Refusal) {
      toast(error.message);
    } else if (view?.run.isOpen && !(error instanceof TypeError && /fetch|load/i.test(error.message))) {
      reportError(error);
    }
  }
  setTimeout(tick, TICK_MS);
}

async function draw() {
  if (view) showHeader(view.run);
  if (!document.hidden) await view?.charts.draw();
  setTimeout(draw, TICK_MS);
}

listenToHeader(() => view?.run ?? null);
windowChoice.append(...WINDOWS.map(([text, seconds]) => html("option", { value: seconds }, `Last ${text}`)));
windowChoice.addEventListener("change", () => view?.charts.reachBack(Number(windowChoice.value)));
signalInput.addEventListener("change", () => plot(signalInput.value));
deviceInput.addEventListener("change", async () => {
  const name = deviceInput.value.trim();
  deviceInput.value = "";
  if (name !== "") await select(name);
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(typed("token", HTMLInputElement).value);
  typed("login", HTMLFormElement).reset();
  byId("login").hidden = true;
});
addEventListener("resize", () => {
  if (view) view.diagram = drawDiagram(view.run);
});
await Promise.all([tick(), draw()]);
