// What all plots share: round numbers, lines, and the latency axis.

import { svg } from "./dom.js";
import { short } from "./words.js";

const LOG_FROM_MS = 1;

/** The smallest round number that is at least `value`. */
export function nice(value, steps = [1, 2, 5, 10]) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * steps.find((step) => step * decade >= value * (1 - 1e-9));
}

export function path(xs, ys) {
  const point = (x, index) => `${index ? "L" : "M"}${x.toFixed(1)} ${ys[index].toFixed(1)}`;
  return xs.map(point).join("");
}

/** The value of `ys` at `x`, along straight lines. */
export function valueAt(xs, ys, x) {
  const after = xs.findIndex((other) => other >= x);
  if (after <= 0) return after ? ys.at(-1) : ys[0];
  const share = (x - xs[after - 1]) / (xs[after] - xs[after - 1]);
  return ys[after - 1] + share * (ys[after] - ys[after - 1]);
}

/** The latencies to show. `mode` is "auto", "linear" or "log"; the last two show all of them. */
export function spanOf(response, mode) {
  const [first, last] = [response.latency_ms[0], response.latency_ms.at(-1)];
  const [soughtFrom, soughtTo] = response.measure_ms;
  const steady = response.spectrum.length > 0;
  const pathway = last >= 100 && soughtFrom > 0 && soughtFrom < 20 && !steady;
  if ((mode === "log" || (mode === "auto" && pathway)) && last > 2 * LOG_FROM_MS) {
    return { from: Math.max(first, LOG_FROM_MS), to: last, log: true };
  }
  const to = mode === "auto" && !steady ? Math.min(last, Math.ceil(1.35 * soughtTo)) : last;
  return { from: first, to, log: false };
}

function ticksOf({ from, to, log }, width) {
  const inside = (ms) => ms >= from - 1e-6 && ms <= to * 1.005;
  if (log) {
    const steps = width / Math.log10(to / from) > 110 ? [1, 2, 5] : [1, 3];
    return [1, 10, 100, 1000, 10000].flatMap((ten) => steps.map((k) => k * ten)).filter(inside);
  }
  const step = nice((to - from) / Math.max(2, width / 48));
  const all = Array.from({ length: Math.ceil((to - from) / step) + 2 },
    (_, index) => (Math.ceil(from / step) + index) * step);
  return all.filter(inside);
}

export function latencyAxis(span, left, right) {
  const [warp, unwarp] = span.log ? [Math.log, Math.exp] : [Number, Number];
  const [start, size] = [warp(span.from), warp(span.to) - warp(span.from) || 1];
  const x = (ms) => left + ((warp(ms) - start) / size) * (right - left);
  return {
    x,
    ms: (at) => unwarp(start + Math.min(1, Math.max(0, (at - left) / (right - left))) * size),
    holds: (ms) => ms >= span.from && ms <= span.to,
    draw: (top, bottom) => [
      ticksOf(span, right - left).map((ms) => [
        svg("path.grid", { d: `M${x(ms)} ${top}V${bottom}` }),
        svg("text.tick.middle", { x: x(ms), y: bottom + 15 }, short(ms)),
      ]),
      svg("text.tick.middle", { x: (left + right) / 2, y: bottom + 31 },
        span.log ? "Latency (ms, logarithmic)" : "Latency (ms)"),
    ],
  };
}
