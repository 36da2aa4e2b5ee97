// All responses of a result: one panel for each ear and sound, with its levels stacked.

import { latencyAxis, nice, spanOf } from "./axes.js";
import { h, svg } from "./dom.js";
import { markers, scaleBar, sizeUv, waveform } from "./waveform.js";
import { byEar, colourOf, count, describe, keyOf, voltage } from "./words.js";

const SIGNS = { present: "●", absent: "○", inconclusive: "?" };
const [GAP, LEAST_WIDTH, WIDE] = [28, 290, 560];
const [TITLE, TOP, BOTTOM, LEAST_ROW, MOST_ROW] = [24, 28, 40, 30, 250];
const GAINS = [1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 10];

const levelOf = (response) => response.labels.level_db ?? null;
const windowOf = ({ latency_ms }) => [latency_ms[0], latency_ms.at(-1)].map(Math.round).join();

/** Responses without a level share a panel if they share their latencies. */
function panelsOf(responses) {
  const panels = new Map();
  for (const response of responses.filter(({ uv }) => uv.length)) {
    const { level_db, ...others } = response.labels;
    const labels = levelOf(response) === null ? {} : others;
    const key = `${keyOf(labels)} ${windowOf(response)}`;
    if (!panels.has(key)) panels.set(key, { labels, rows: [] });
    panels.get(key).rows.push(response);
  }
  const loudestFirst = (a, b) => levelOf(b) - levelOf(a) || byEar(a, b);
  for (const { rows } of panels.values()) rows.sort(loudestFirst);
  return [...panels.values()].sort(byEar);
}

/** The µV that half a row stands for. Responses with few sweeps must not shrink the others. */
function halfRowUv(responses, span) {
  const size = (response) => sizeUv(response, span);
  const present = responses.filter(({ verdict }) => verdict === "present").map(size);
  const sizes = responses.map(size).sort((a, b) => a - b);
  const typical = sizes[Math.floor(sizes.length / (sizes.length > 8 ? 4 : 2))];
  return nice(Math.max(0.1, ...(present.length ? present : [2 * typical])), GAINS);
}

function row(response, view, { span, axis, left, right, width, middle, height, pxPerUv, alone }) {
  const reach = Math.max(0.7 * height, 34);
  const y = (uv) => middle - Math.max(-reach, Math.min(reach, uv * pxPerUv));
  const levelled = levelOf(response) !== null;
  const { verdict, noise_uv } = response;
  const name = levelled ? describe({ level_db: levelOf(response) })
    : !alone && describe(response.labels);
  // A search leaves many levels with a handful of sweeps, which would scribble over the rest.
  const drowned = view.crowded && verdict === "inconclusive" &&
    (noise_uv === null || noise_uv * pxPerUv > height / 3);
  const details = [`${count(response.count)} sweeps`, noise_uv && `noise ${voltage(noise_uv)}`];
  const roomy = width >= WIDE && height >= 56;
  const open = () => view.open(response);
  return svg(`g.response.${colourOf(response.labels, view.ears)}`,
    {
      role: "button", tabindex: 0, "aria-label": `${describe(response.labels)}: ${verdict}`,
      onclick: open, onkeydown: (event) => event.key === "Enter" && open(),
    },
    svg("rect.target", { x: 0, y: middle - height / 2, width, height }),
    svg("path.grid", { d: `M${left} ${middle}H${right}` }),
    drowned
      ? svg("text.tick", { x: left + 6, y: middle - 4 }, `${details[0]}: too few to show`)
      : [waveform(response, span, axis, y), markers(response, view.placed(response), axis, y)],
    svg("text.name",
      levelled ? { x: 0, y: middle + 4 } : { x: left + 4, y: middle - height / 2 + 14 }, name),
    svg(`text.verdict.${verdict}`, { x: right + 10, y: middle + (roomy ? -10 : 4) },
      width >= WIDE ? `${SIGNS[verdict]} ${verdict}` : SIGNS[verdict]),
    roomy && details.map((text, line) =>
      text && svg("text.tick", { x: right + 10, y: middle + 6 + 14 * line }, text)));
}

function panel({ labels, rows }, view, width, height, peers) {
  const latest = rows.reduce((a, b) => (b.measure_ms[1] > a.measure_ms[1] ? b : a));
  const span = spanOf(latest, view.mode);
  const left = levelOf(rows[0]) === null ? 16 : 58;
  const right = width - (width >= WIDE ? 112 : 26);
  const axis = latencyAxis(span, left, right);
  const bottom = TOP + rows.length * height;
  // Responses shrink as the level falls, so the loudest can take some of its neighbour's room.
  const reach = levelOf(rows[0]) === null || rows.length < 3 || view.crowded ? 0.4 : 0.58;
  const pxPerUv = (view.gain * Math.max(reach * height, 20)) / halfRowUv(peers, span);
  const ear = view.ears.length === 1 ? { ear: view.ears[0] } : {};
  const alone = rows.length === 1 && levelOf(rows[0]) === null;
  const named = { ...ear, ...(alone ? rows[0].labels : labels) };
  const place = { span, axis, left, right, width, height, pxPerUv, alone };
  return h("figure",
    h(`figcaption.${colourOf(named, view.ears)}`, describe(named)),
    svg("svg.plot", { width, height: bottom + BOTTOM },
      axis.draw(0, bottom),
      rows.map((one, index) => row(one, view, { ...place, middle: TOP + (index + 0.5) * height })),
      scaleBar(2, bottom + BOTTOM - 6, pxPerUv)));
}

/** `view` has the axis's mode, the gain, the recording's ears, `placed` and `open`. */
export function stack(responses, view, width, room) {
  const panels = panelsOf(responses);
  const columns = panels.length > 1 && width >= 2 * LEAST_WIDTH + GAP ? 2 : 1;
  const own = Math.floor((width - GAP * (columns - 1)) / columns);
  const most = Math.max(...panels.map(({ rows }) => rows.length));
  const share = room / Math.ceil(panels.length / columns) - TITLE - TOP - BOTTOM;
  const least = most > 8 ? LEAST_ROW : most > 2 ? 56 : 120;
  const height = Math.max(least, Math.min(MOST_ROW * (most > 1 ? 1 : 2), share / most));
  // Panels of one window have one scale, so that the ears can be compared.
  const peers = ({ rows }) => responses.filter((one) => windowOf(one) === windowOf(rows[0]));
  const crowded = responses.length > 8;
  return panels.map((one) => panel(one, { ...view, crowded }, own, height, peers(one)));
}

export function legend() {
  const sample = (...parts) => svg("svg.plot.plain", { width: 22, height: 12 }, parts);
  return h("p.legend",
    h("span", sample(svg("path.mean", { d: "M0 6H22" })), "response"),
    h("span", sample(svg("path.half", { d: "M0 3H22M0 9H22" })), "halves"),
    h("span", sample(svg("path.band", { d: "M0 0H22V12H0Z" })), "noise"),
    Object.entries(SIGNS).map(([verdict, sign]) => h("span", `${sign} ${verdict}`)),
    h("span", "Tap a response for its details"));
}
