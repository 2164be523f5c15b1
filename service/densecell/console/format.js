// Numbers as people read them, always with their unit.

const PREFIXES = ["", "k", "M", "G", "T", "P"];

export function number(value, decimals = 0) {
  const rounded = Number(value.toFixed(decimals)) + 0; // adding zero turns -0 into 0
  return rounded.toLocaleString("en", { minimumFractionDigits: decimals }).replace("-", "−");
}

/** The divisor and the name of the unit that suits a value: [1e6, "Mbit/s"]. */
export function unitFor(value, unit = "bit/s") {
  const step = clamp(Math.floor(Math.log10(Math.abs(value) / 0.9995) / 3), 0, PREFIXES.length - 1);
  return [1000 ** step, PREFIXES[step] + unit];
}

export function scaled(value, unit) {
  const [divisor, name] = unitFor(value, unit);
  const size = Math.abs(value / divisor);
  return `${number(value / divisor, size >= 99.95 || size < 0.9995 ? 0 : size >= 9.995 ? 1 : 2)}\u00a0${name}`;
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const rate = (bps) => scaled(bps, "bit/s");
export const dbm = (value) => (value === null ? "off" : `${number(value, 1)}\u00a0dBm`);
export const db = (value) => `${number(value, value && Math.abs(value) < 0.01 ? 3 : 2)}\u00a0dB`;
export const signed = (value, show) => (value > 0 ? "+" : "") + show(value);
export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;
export const cellName = (id) => (/^cell/i.test(id) ? id : `Cell ${id}`);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");
export const clock = (date) => new Date(date).toLocaleTimeString("en-GB");

export function percent(fraction) {
  if (fraction > 0 && fraction < 0.001) return "<0.1%";
  if (fraction > 0.99 && fraction < 1) return `${number(Math.min(fraction * 100, 99.9), 1)}%`; // never up to 100%
  return `${number(fraction * 100, fraction > 0 && fraction < 0.1 ? 1 : 0)}%`;
}

export function duration(seconds) {
  const [size, unit] = [
    [86400, "days"],
    [3600, "h"],
    [60, "min"],
  ].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${number(seconds / size)}\u00a0${unit}`;
}

/** The lowest and highest of the values that are numbers, or null if none is. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return low <= high ? [low, high] : null;
}

/** A macro limit: one number, a list with gaps, or null. */
export function limit(spectrumDbm) {
  const range = extent([spectrumDbm].flat());
  if (!range) return "none";
  return range[0] === range[1] ? dbm(range[0]) : `${number(range[0], 1)} to ${dbm(range[1])}`;
}
