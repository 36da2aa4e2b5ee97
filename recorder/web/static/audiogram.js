// Thresholds against frequency, in the clinic's symbols: a red circle right, a blue cross left.

import { path } from "./axes.js";
import { svg } from "./dom.js";
import { colourOf, keyOf, short } from "./words.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [280, 256, 32, 274, 36, 232];
const NUDGE = { right: -4, left: 4 };

function symbol(ear, x, y) {
  if (ear === "left") return svg("path.symbol", { d: `M${x - 5} ${y - 5}l10 10m0 -10l-10 10` });
  if (ear === "right") return svg("circle.symbol", { cx: x, cy: y, r: 5.5 });
  return svg("rect.symbol", { x: x - 5, y: y - 5, width: 10, height: 10 });
}

/** Where nothing responded, the symbol sits at the loudest level tried, with an arrow down. */
export function audiogram(thresholds, responses, ears) {
  const points = thresholds.map(({ labels, level_db, interval_db }) => {
    const tried = responses.filter((one) =>
      Object.entries(one.labels).every(([name, value]) => (labels[name] ?? value) === value));
    const { frequency_hz, ...series } = labels;
    const level = level_db ?? Math.max(0, ...tried.map((one) => one.labels.level_db ?? 0));
    return { hz: frequency_hz, series, level, found: level_db !== null, interval_db };
  }).sort((a, b) => a.hz - b.hz);
  const frequencies = [...new Set(points.map(({ hz }) => hz))];
  const [low, high] = [frequencies[0] / 1.4, frequencies.at(-1) * 1.4];
  const levels = points.map(({ level }) => level);
  const [least, most] = [Math.min(0, ...levels) - 10, Math.max(90, ...levels) + 10];
  const x = (hz) => LEFT + (Math.log(hz / low) / Math.log(high / low)) * (RIGHT - LEFT);
  const y = (db) => TOP + ((db - least) / (most - least)) * (BOTTOM - TOP);

  function series(key) {
    const own = points.filter((point) => keyOf(point.series) === key);
    const ear = colourOf(own[0].series, ears);
    const at = ({ hz }) => x(hz) + (NUDGE[ear] ?? 0);
    const found = own.filter((point) => point.found);
    return svg(`g.${ear}`,
      svg("path.half", { d: path(found.map(at), found.map(({ level }) => y(level))) }),
      own.map((point) => {
        const [from, to] = point.interval_db ?? [];
        return [
          point.found && point.interval_db &&
            svg("path.range", { d: `M${at(point)} ${y(from ?? least)}V${y(to ?? most)}` }),
          symbol(ear, at(point), y(point.level)),
          !point.found &&
            svg("path.symbol", { d: `M${at(point)} ${y(point.level) + 7}v10m-4 -4l4 4l4 -4` }),
        ];
      }));
  }

  const lines = [0, 20, 40, 60, 80, 100, 120].filter((db) => db <= most);
  return svg("svg.plot.audiogram",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Audiogram" },
    lines.map((db) => [
      svg("path.grid", { d: `M${LEFT} ${y(db)}H${RIGHT}` }),
      svg("text.tick.end", { x: LEFT - 6, y: y(db) + 4 }, short(db)),
    ]),
    frequencies.map((hz) => [
      svg("path.grid", { d: `M${x(hz)} ${TOP}V${BOTTOM}` }),
      svg("text.tick.middle", { x: x(hz), y: TOP - 6 }, short(hz)),
    ]),
    svg("text.tick.middle", { x: (LEFT + RIGHT) / 2, y: 12 }, "Frequency (Hz)"),
    svg("text.tick", { x: 0, y: HEIGHT - 3 }, "dB nHL"),
    [...new Set(points.map((point) => keyOf(point.series)))].map(series));
}
