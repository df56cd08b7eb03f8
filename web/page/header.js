// The top of the page: the state of the run, the orders that concern all of it, and whether the values can be trusted.

import { order } from "./api.js";
import { byId, html, setChildren, setText, typed } from "./dom.js";
import { clock, number } from "./format.js";

const PACES = ["0.1x", "realtime", "10x", "60x", "300x", "max"];
/** Status comes four times a second. Without it for this long, values count as stale. */
export const SILENT_S = 3;

/** @param {() => import("./run.js").Run | null} current */
export function listenToHeader(current) {
  const pace = typed("pace", HTMLSelectElement);
  byId("estop").addEventListener("click", () => order("POST", "run/estop"));
  byId("pause").addEventListener("click", () => order("POST", current()?.status.state === "paused" ? "run/resume" : "run/pause"));
  byId("step").addEventListener("click", () => order("POST", "run/step"));
  byId("step-cycle").addEventListener("click", () => order("POST", "run/step", { for: `${current()?.network.cycle_s}s` }));
  pace.addEventListener("change", async () => {
    if (!(await order("PUT", "run/pace", { pace: pace.value }))) pace.value = current()?.status.pace ?? "";
  });
}

/** Its word, its kind, and the reason not to trust the values, if there is one. @param {import("./run.js").Run} run @returns {[string, string, string]} */
function standing({ status, isOpen, heardAt, time }) {
  const since = `These values are from ${clock(status.start_s + time)}.`;
  if (status.state === "ended") {
    const verdict = status.verdict ?? "ended";
    return [verdict, verdict === "aborted" ? "bad" : "", `The run has ended${status.verdict ? ` (${verdict})` : ""}${status.reason ? `: ${status.reason}` : ""}. ${since}`];
  }
  const quiet = (performance.now() - heardAt) / 1000;
  if (!isOpen || quiet > SILENT_S) return ["offline", "bad", `No connection to gridloop for ${quiet.toFixed(0)} s; trying again. ${since}`];
  if (status.silent_s > SILENT_S) return ["waiting", "warn", `The plant has been waiting for its controller or a device for ${status.silent_s.toFixed(0)} s. ${since}`];
  return [status.state, "", ""];
}

/** @param {import("./run.js").Run} run */
export function showHeader(run) {
  const { status, time } = run;
  const [word, kind, warning] = standing(run);
  document.title = `${status.scenario} \u00b7 ${word} \u00b7 gridloop`;
  document.body.classList.toggle("stale", kind !== "");
  setText(byId("scenario"), status.scenario);
  setText(byId("state"), word);
  setText(byId("clock"), clock(status.start_s + time, status.step_s < 1));
  setText(byId("banner"), warning);
  setText(byId("pause"), status.state === "paused" ? "Resume" : "Pause");
  byId("state").className = `badge ${word}`;
  Object.assign(byId("banner"), { hidden: warning === "", className: kind });
  byId("step-cycle").hidden = run.network.cycle_s === null;
  typed("progress", HTMLProgressElement).value = time / status.duration_s;
  for (const group of document.querySelectorAll("fieldset")) group.disabled = word === "offline" || status.state === "ended";

  const pace = typed("pace", HTMLSelectElement);
  if (pace.dataset.shown !== status.pace) {
    pace.replaceChildren(...[...new Set([...PACES, status.pace])].map((text) => html("option", {}, text)));
    pace.value = pace.dataset.shown = status.pace;
  }
  /** @param {string} label @param {string} text */
  const tile = (label, text, isAlarm = false) => html("div", {}, html("dt", {}, label), html("dd", { class: isAlarm ? "alarm" : "" }, text));
  const [served, unserved, cost] = ["served_kw", "unserved_kw", "cost"].map((quantity) => run.value(`total.${quantity}`));
  const tiles = [tile("load", `${number(served)} kW`), tile("unserved", `${number(unserved)} kW`, unserved > 1e-6), tile("cost", number(cost))];
  setChildren(byId("totals"), status.overruns > 0 ? [...tiles, tile("overruns", number(status.overruns), true)] : tiles);
}
