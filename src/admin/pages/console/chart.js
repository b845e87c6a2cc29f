// A line chart of shares over ε.

import { html, svg } from "../shared/dom.js";

/** @typedef {[epsilon: number, share: number]} Point */

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [210, 42, 10, 12, 38];

/** A narrower drawing keeps the labels readable on a phone. */
export const NARROW = matchMedia("(max-width: 30rem)");

/**
 * @param {object} chart
 * @param {string} chart.title
 * @param {Point[][]} chart.lines
 * @param {number} chart.cursor The ε to mark.
 * @param {{ point: Point, line: number } | undefined} chart.dot
 */
export function lineChart({ title, lines, cursor, dot }) {
  const width = NARROW.matches ? 300 : 520;
  const widest = Math.max(...lines.flat().map(([epsilon]) => epsilon));
  const x = (/** @type {number} */ epsilon) => LEFT + ((width - LEFT - RIGHT) * epsilon) / widest;
  const y = (/** @type {number} */ share) => TOP + (HEIGHT - TOP - BOTTOM) * (1 - share);
  const grid = [0, 0.25, 0.5, 0.75, 1].flatMap((step) => [
    svg("line", { class: "grid", x1: x(0), x2: x(widest), y1: y(step), y2: y(step) }),
    svg("text", { x: LEFT - 6, y: y(step) + 4, "text-anchor": "end" }, `${100 * step}%`),
    svg(
      "text",
      { x: x(step * widest), y: y(0) + 16, "text-anchor": "middle" },
      String(Number((step * widest).toFixed(1))),
    ),
  ]);
  const curves = lines.map((points, index) =>
    svg("polyline", {
      class: `curve series-${index}`,
      points: points.map(([epsilon, share]) => `${x(epsilon)},${y(share)}`).join(" "),
    }),
  );
  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-label": `${title}, by ε. The table below has the figures.`,
    },
    grid,
    svg("text", { x: x(widest / 2), y: HEIGHT - 4, "text-anchor": "middle" }, "configured ε"),
    svg("line", { class: "cursor", x1: x(cursor), x2: x(cursor), y1: y(0), y2: y(1) }),
    curves,
    dot && svg("circle", { class: `dot series-${dot.line}`, cx: x(dot.point[0]), cy: y(dot.point[1]), r: 6 }),
  );
  return html("figure", {}, html("figcaption", {}, title), picture);
}
