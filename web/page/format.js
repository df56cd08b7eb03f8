// Numbers and times as an operator reads them, and the colours of the units.

export const COLOURS = ["#3b6fb6", "#e08a1e", "#23784f", "#aa4499", "#44aa99", "#cc6677", "#882255", "#999933", "#6b7685"];

/** @type {Record<string, string>} */
export const KIND_COLOURS = {
  engine: "#8a6a4f",
  renewable: "#3f9b62",
  battery: "#3b6fb6",
  hydrogen: "#aa4499",
  grid: "#6b7685",
  motor: "#cc6677",
};

/** To `digits` digits, but never rounded within the whole part. @param {number} value */
export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "\u2013";
  const decimals = Math.max(0, Math.min(digits, digits - 1 - Math.floor(Math.log10(Math.abs(value) || 1))));
  const rounded = Number(value.toFixed(decimals)) + 0;
  return rounded.toLocaleString("en", { maximumFractionDigits: decimals }).replace("-", "\u2212");
}

/** The time of day, with the day from the second on. @param {number} seconds */
export function clock(seconds, showsMillis = false) {
  const day = Math.floor(seconds / 86_400);
  const time = new Date(Math.round(1000 * seconds)).toISOString().slice(11, showsMillis ? 23 : 19);
  return day > 0 ? `day ${day + 1} ${time}` : time;
}

/** @param {number} seconds */
export function span(seconds) {
  return seconds > 0 && seconds < 1 ? `${number(1000 * seconds)} ms` : `${number(seconds)} s`;
}
