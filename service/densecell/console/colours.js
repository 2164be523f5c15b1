// The page's colours for canvases, and the viridis scale, which reads the same with any colour vision.

import { clamp } from "./format.js";
import { change } from "./state.js";

const style = getComputedStyle(document.documentElement);
const NAMES = ["ink", "muted", "line", "edge", "ground", "paper", "accent", "planned", "short", "outline", "band"];
export const COLOURS = {};
export const FONT = `11.5px ${style.fontFamily}`;

/** The style sheet follows the system's light or dark mode by itself; the canvases have to be told. */
export function startColours() {
  const dark = matchMedia("(prefers-color-scheme: dark)");
  const read = () => {
    for (const name of NAMES) COLOURS[name] = style.getPropertyValue(`--${name}`);
    change({ theme: dark.matches ? "dark" : "light" });
  };
  dark.addEventListener("change", read);
  read();
}

const STOPS = [
  [68, 1, 84],
  [71, 45, 123],
  [59, 82, 139],
  [44, 114, 142],
  [33, 145, 140],
  [40, 174, 128],
  [94, 201, 98],
  [173, 220, 48],
  [253, 231, 37],
];
const LEVELS = 256;

const SHADES = Array.from({ length: LEVELS }, (_, level) => {
  const place = (level / LEVELS) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(place));
  return from.map((value, channel) => Math.round(value + (to[channel] - value) * (place % 1)));
});

/** [red, green, blue] for a value within a range. */
export const shade = (value, [low, high]) =>
  SHADES[clamp(Math.floor(((value - low) / (high - low)) * LEVELS), 0, LEVELS - 1)];

export const cssShade = (value, range) => `rgb(${shade(value, range)})`;
