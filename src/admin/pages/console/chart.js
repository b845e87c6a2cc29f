// A line chart over the share of people who are withheld.

import { html, svg } from "../shared/dom.js";

/** @typedef {[withheld: number, value: number]} Point */

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [210, 42, 18, 12, 38];

/** A narrower drawing keeps the labels readable on a phone. */
export const NARROW = matchMedia("(max-width: 30rem)");

/**
 * @param {object} chart
 * @param {string} chart.title
 * @param {{ label: string, widest: number, cursor: number }} chart.across The axis, and the share to mark on it.
 * @param {{ highest: number, text: (value: number) => string }} chart.up
 * @param {{ points: Point[], series: string }[]} chart.lines Each with its class.
 * @param {{ point: Point, series: string } | undefined} chart.dot
 */
export function lineChart({ title, across: { label, widest, cursor }, up, lines, dot }) {
  const width = NARROW.matches ? 300 : 520;
  const x = (/** @type {number} */ share) => LEFT + ((width - LEFT - RIGHT) * share) / widest;
  const y = (/** @type {number} */ value) => TOP + (HEIGHT - TOP - BOTTOM) * (1 - value / up.highest);
  const grid = [0, 0.25, 0.5, 0.75, 1].flatMap((step) => [
    svg("line", { class: "grid", x1: x(0), x2: x(widest), y1: y(step * up.highest), y2: y(step * up.highest) }),
    svg("text", { x: LEFT - 6, y: y(step * up.highest) + 4, "text-anchor": "end" }, up.text(step * up.highest)),
    svg("text", { x: x(step * widest), y: y(0) + 16, "text-anchor": "middle" }, `${Math.round(100 * step * widest)}%`),
  ]);
  const curves = lines.map(({ points, series }) =>
    svg("polyline", {
      class: `curve ${series}`,
      points: points
        .filter(([share]) => share <= widest)
        .map(([share, value]) => `${x(share)},${y(value)}`)
        .join(" "),
    }),
  );
  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-label": `${title}, by the share withheld. The table below has the figures.`,
    },
    grid,
    svg("text", { x: x(widest / 2), y: HEIGHT - 4, "text-anchor": "middle" }, label),
    svg("line", { class: "cursor", x1: x(cursor), x2: x(cursor), y1: y(0), y2: y(up.highest) }),
    curves,
    dot && svg("circle", { class: `dot ${dot.series}`, cx: x(dot.point[0]), cy: y(dot.point[1]), r: 6 }),
  );
  return html("figure", {}, html("figcaption", {}, title), picture);
}
