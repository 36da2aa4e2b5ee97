// One response as lines: its noise band, both halves, the mean, and its waves' markers.

import { nice, path, valueAt } from "./axes.js";
import { svg } from "./dom.js";
import { short } from "./words.js";

const BAND_ERRORS = 2;

/** The response's samples that lie within a span, as a function of any of its series. */
function within(response, span) {
  const kept = response.latency_ms.flatMap((ms, index) =>
    (ms >= span.from && ms <= span.to ? [index] : []));
  return (values) => (values.length ? kept.map((index) => values[index]) : []);
}

/** The largest excursion where the response is sought, which leaves the artefact out. */
export function sizeUv(response, span) {
  const from = Math.max(span.from, response.measure_ms[0]);
  return Math.max(0, ...within(response, { from, to: span.to })(response.uv).map(Math.abs));
}

/** `y` turns µV into a height, and keeps it inside the plot. */
export function waveform(response, span, axis, y) {
  const pick = within(response, span);
  const xs = pick(response.latency_ms).map(axis.x);
  const band = pick(response.noise_band_uv).map((uv) => BAND_ERRORS * uv);
  const edges = [...band.map(y), ...band.map((uv) => y(-uv)).reverse()];
  return [
    band.length && svg("path.band", { d: `${path([...xs, ...[...xs].reverse()], edges)}Z` }),
    response.halves_uv.map((uv) => uv.length && svg("path.half", { d: path(xs, pick(uv).map(y)) })),
    svg("path.mean", { d: path(xs, pick(response.uv).map(y)) }),
  ];
}

/** Automatic waves are dots; those placed by hand are hollow diamonds, named on the other side. */
export function markers(response, placed, axis, y) {
  const at = (ms) => [axis.x(ms), y(valueAt(response.latency_ms, response.uv, ms))];
  const isTrough = (wave) => response.peaks[wave]?.amplitude_uv < 0;
  const name = (kind, wave, x, height, below) =>
    svg(`text.wave.middle.${kind}`, { x, y: height + (below ? 17 : -8) }, wave);
  return [
    Object.entries(response.peaks).map(([wave, { latency_ms }]) => {
      if (!axis.holds(latency_ms)) return null;
      const [cx, cy] = at(latency_ms);
      return [svg("circle.peak", { cx, cy, r: 2.6 }), name("", wave, cx, cy, isTrough(wave))];
    }),
    placed.map(({ wave, latency_ms }) => {
      if (!axis.holds(latency_ms)) return null;
      const [x, height] = at(latency_ms);
      return [
        svg("path.placed", { d: `M${x} ${height - 5}l5 5l-5 5l-5 -5z` }),
        name("own", wave, x, height, !isTrough(wave)),
      ];
    }),
  ];
}

export function scaleBar(x, bottom, pxPerUv) {
  const uv = nice(12 / pxPerUv);
  return [
    svg("path.bar", { d: `M${x} ${bottom}v${-uv * pxPerUv}` }),
    svg("text.tick", { x: x + 6, y: bottom - 1 }, `${short(uv)} µV`),
  ];
}
