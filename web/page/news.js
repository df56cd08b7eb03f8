// The strip at the bottom: the controller's cycle, links, expectations and events.

import { byId, html, setChildren } from "./dom.js";
import { clock, span } from "./format.js";

const SHOWN_CYCLES = 36;
const STATE_ORDER = ["stale", "failing", "waiting", "ok"];

/** @param {string} word */
const badge = (word) => html("span", { class: `badge ${word}` }, word);

/** @param {...import("./dom.js").Child} children */
const row = (...children) => html("div", { class: "row" }, ...children);

/** @param {string} id @param {Element[]} rows @param {string} otherwise */
const show = (id, rows, otherwise) => setChildren(byId(id), rows.length > 0 ? rows : [html("p", { class: "empty" }, otherwise)]);

/** Each cycle is a bar, and the dashed line above them is the deadline. @param {import("./run.js").Run} run */
function cycleRows({ status, cycles, time }) {
  const { ems } = status;
  if (!ems) return [];
  /** @param {number} seconds @param {string} kind @param {string} title */
  const bar = (seconds, kind, title) => html("i", { class: kind, title, style: `height: ${Math.min(100, (100 * seconds) / ems.deadline_s).toFixed(0)}%` });
  const bars = cycles.slice(-SHOWN_CYCLES).map(({ cycle, rung, latency_s = Infinity }) => {
    const isLate = latency_s > ems.deadline_s;
    return bar(latency_s, isLate ? "late" : rung, `cycle ${cycle}: ${rung}, ${isLate ? "late" : span(latency_s)}`);
  });
  const last = cycles.at(-1);
  const waited = ems.open_since_s === null ? null : Math.max(0, time - ems.open_since_s);
  const latency = waited ?? ems.last_latency_s;
  const verb = waited === null ? "took" : "solving for";
  const solved = last?.solve_s === undefined ? "" : `; ${span(last.solve_s)} of wall time`;
  return [
    row(html("b", {}, `Cycle ${ems.cycles}`), last !== undefined && badge(last.rung), latency !== null && `${verb} ${span(latency)} of ${span(ems.deadline_s)}`),
    html("div", { class: "latencies" }, ...bars, waited !== null && bar(waited, "open", "under way")),
    html("p", { class: "hint" }, `${ems.deadline_misses} late, ${ems.fallbacks} fell back${solved}`),
  ];
}

/** @param {Binding} binding */
function linkRow({ device, link, url, state, error, emulated, armed, reading_age_s, counts }) {
  const failed = counts.timeouts + counts.errors;
  const detail = error ?? `${link}, ${span(reading_age_s)} old, ${failed} failed`;
  const mode = !emulated && badge(armed ? "armed" : "read");
  return html("div", { class: "row", title: `${url}${emulated ? ", emulated" : ""}` }, badge(state), html("b", {}, device), mode, detail);
}

/** @param {Status["expectations"][number]} expectation */
function expectationRow({ name, passed, message }) {
  const word = passed === undefined ? "open" : passed ? "passed" : "failed";
  return html("div", { class: "row", title: message }, badge(word), html("span", {}, html("b", {}, name), passed === false && ` ${message}`));
}

/** @param {import("./run.js").Run} run */
export function showNews(run) {
  const { status, events } = run;
  const bindings = status.bindings.toSorted((a, b) => STATE_ORDER.indexOf(a.state) - STATE_ORDER.indexOf(b.state));
  const expectations = status.expectations.toSorted((a, b) => Number(b.passed === false) - Number(a.passed === false));
  /** @param {RunEvent} event */
  const eventRow = ({ t_s, source, text }) =>
    row(html("time", {}, clock(status.start_s + t_s, status.step_s < 1)), html("span", { class: `source ${source}` }, source), html("span", {}, text));
  show("cycle", cycleRows(run), "This run has no controller.");
  show("links", bindings.map(linkRow), "Every device is simulated.");
  show("expectations", expectations.map(expectationRow), "This scenario has none.");
  show("events", events.toReversed().map(eventRow), "Nothing has happened yet.");
}
