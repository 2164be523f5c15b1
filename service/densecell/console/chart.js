// What the four canvases share: sizing, axes, a colour bar, and the pointer and keyboard.

import { COLOURS, FONT, cssShade } from "./colours.js";
import { announce } from "./dom.js";
import { number } from "./format.js";
import { watch } from "./state.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const MARGIN = { top: 8, bottom: 40, left: 58, right: 10 };
export const COLOUR_BAR_WIDTH = 72;

/** A range at least `span` wide about the same middle. */
export function atLeast([low, high], span) {
  const padding = Math.max(0, span - (high - low)) / 2;
  return [low - padding, high + padding];
}

/** Round values within a range, about `wanted` of them, each with its label. */
export function ticks([low, high], wanted, minStep = 0) {
  const rough = Math.max((high - low) / Math.max(wanted, 1), minStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
  return values.map((value) => [value, number(value, decimals)]);
}

/** Maps a range onto pixels; `invert` maps back. */
function scale([low, high], from, to) {
  const forward = (value) => from + ((value - low) / (high - low)) * (to - from);
  return Object.assign(forward, { invert: (pixel) => low + ((pixel - from) / (to - from)) * (high - low) });
}

export class Chart {
  #queued = false;
  /** The scales of the last drawing, or null if it had no axes. */
  x = null;
  y = null;

  /** `draw` is called at most once a frame: when one of the state's `keys` changes, or the size does. */
  constructor(canvas, keys, draw) {
    Object.assign(this, { canvas, draw, pen: canvas.getContext("2d") });
    new ResizeObserver(() => this.redraw()).observe(canvas);
    watch([...keys, "theme"], () => this.redraw());
  }

  redraw() {
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => {
      this.#queued = false;
      const { canvas, pen } = this;
      [this.width, this.height, this.x, this.y] = [canvas.clientWidth, canvas.clientHeight, null, null];
      [canvas.width, canvas.height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.font = FONT;
      if (this.width) this.draw(this);
    });
  }

  text(text, x, y, align = "center", turned = false) {
    const { pen } = this;
    pen.save();
    Object.assign(pen, { fillStyle: COLOURS.muted, textAlign: align, textBaseline: "middle" });
    pen.translate(x, y);
    if (turned) pen.rotate(-Math.PI / 2);
    pen.fillText(text, 0, 0);
    pen.restore();
  }

  line(points, colour, width = 1, dash = []) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dash);
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
    pen.stroke();
    pen.setLineDash([]);
  }

  rectangle(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  /** In place of a drawing. */
  message(text) {
    this.rectangle(0, 0, this.width, this.height, COLOURS.ground);
    this.pen.font = FONT.replace(/^[\d.]+px/, "14px");
    this.text(text, this.width / 2, this.height / 2);
  }

  /** Sets and returns the area inside the axes. */
  frame(margins = {}) {
    const { top, bottom, left, right } = { ...MARGIN, ...margins };
    const [width, height] = [this.width - left - right, this.height - top - bottom];
    this.box = { left, top, width, height, right: left + width, bottom: top + height };
    return this.box;
  }

  /** Each axis is {title, range}, and may be `whole`-numbered, run `downward`, or bring its own `ticks`. */
  axes(across, up) {
    const { left, right, top, bottom, width, height } = this.box;
    this.x = scale(across.range, left, right);
    this.y = up.downward ? scale(up.range, top, bottom) : scale(up.range, bottom, top);
    for (const [value, label] of ticks(across.range, width / 65, across.whole ? 1 : 0)) {
      const x = Math.round(this.x(value)) + 0.5;
      this.line(
        [
          [x, across.whole ? bottom : top],
          [x, bottom + 4],
        ],
        COLOURS.line,
      );
      this.text(label, x, bottom + 13);
    }
    for (const [value, label] of up.ticks ?? ticks(up.range, height / 45, up.whole ? 1 : 0)) {
      const y = Math.round(this.y(value)) + 0.5;
      this.line(
        [
          [left - 4, y],
          [right, y],
        ],
        COLOURS.line,
      );
      this.text(label, left - 9, y, "right");
    }
    this.line(
      [
        [left - 0.5, top],
        [left - 0.5, bottom + 0.5],
        [right, bottom + 0.5],
      ],
      COLOURS.edge,
    );
    this.text(across.title, left + width / 2, this.height - 8);
    this.text(up.title, 7, top + height / 2, "center", true);
  }

  clip() {
    const { left, top, width, height } = this.box;
    this.pen.beginPath();
    this.pen.rect(left, top, width, height);
    this.pen.clip();
  }

  colourBar(title, range) {
    const { right, top, bottom, height } = this.box;
    const y = scale(range, bottom, top);
    for (let row = top; row < bottom; row++) this.rectangle(right + 8, row, 10, 1.5, cssShade(y.invert(row), range));
    for (const [value, label] of ticks(range, height / 55)) this.text(label, right + 22, y(value), "left");
    this.text(title, this.width - 7, top + height / 2, "center", true);
  }

  /** Calls `react` with the place in data units, or with null outside the axes. */
  onPointer(types, react) {
    const listen = (event) => {
      const { offsetX, offsetY, type } = event;
      const { left, right, top, bottom } = this.box ?? {};
      const inside = this.x && offsetX >= left && offsetX < right && offsetY >= top && offsetY < bottom;
      react(inside && type !== "pointerleave" ? [this.x.invert(offsetX), this.y.invert(offsetY)] : null, event);
    };
    for (const type of types) this.canvas.addEventListener(type, listen);
  }

  /** Calls `react` with the step across and down. What it returns is read out. */
  onArrow(react) {
    this.canvas.addEventListener("keydown", (event) => {
      if (!this.x || !ARROWS[event.key] || event.altKey || event.metaKey) return;
      event.preventDefault();
      announce(react(...ARROWS[event.key]) ?? "");
    });
  }
}

export const HOVER = ["pointermove", "pointerleave"];
export const subchannelAxis = (amount) => ({ title: "Subchannel (index)", range: [-0.5, amount - 0.5], whole: true });
