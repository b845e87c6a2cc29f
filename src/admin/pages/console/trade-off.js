// What each ε costs in rows and buys in doubt, for one purpose's opt-in rate.

/** @import { Counts, Curve, Overview } from "../shared/types.js" */
/** @import { Point } from "./chart.js" */
import { card, html, note, show, table } from "../shared/dom.js";
import { percent } from "../shared/format.js";
import { NARROW, lineChart } from "./chart.js";
import { api, attempt, field, select } from "./controls.js";

/** Stands in for a kind that has not been counted. */
const ASSUMED_SHARE = 0.5;

/** @param {Overview} overview */
export function tradeOff(overview) {
  const chosen = select(
    "chart-purpose",
    overview.purposes.map((one) => one.name),
  );
  chosen.selectedIndex = Math.max(
    0,
    overview.purposes.findIndex((one) => one.epsilon),
  );
  const slider = html("input", { id: "chart-epsilon", type: "range", min: 0 });
  const picture = html("div");
  /** @type {Counts | undefined} */
  let counts;
  let latest = 0;

  async function load() {
    const purpose = overview.purposes[chosen.selectedIndex];
    if (!purpose) return;
    const count = counts?.filters.find((filter) => filter.purpose === purpose.name);
    const people = counts && count ? Math.max(counts.subjects - count.on_terms, count.opted_in, 1) : 0;
    const share = count ? count.opted_in / people : ASSUMED_SHARE;
    const turn = ++latest;
    /** @type {{ curves: Curve[] }} */
    const { curves } = await api.get("trade-off", { purpose: purpose.name, opted_in: String(share) });
    if (turn !== latest) return;
    const budgets = curves[0]?.points.map((point) => point.epsilon) ?? [];
    slider.max = String(budgets.length - 1);
    slider.value = String(budgets.findIndex((epsilon) => epsilon >= (purpose.epsilon ?? 2.4)));

    const absent = count ? people - count.admitted : 0;
    const actual =
      count?.opted_in && absent
        ? { withheld: count.withheld / count.opted_in, certainty: 1 - count.withheld / absent }
        : undefined;
    const line = curves.findIndex((curve) => curve.mechanism === purpose.mechanism);
    const draw = () => {
      const step = Number(slider.value);
      const cursor = budgets[step] ?? 0;
      slider.ariaValueText = `ε = ${cursor}`;
      const chart = (/** @type {string} */ title, /** @type {"withheld" | "certainty"} */ of) => {
        const lines = curves.map((curve) =>
          curve.points.map((point) => /** @type {Point} */ ([point.epsilon, point[of]])),
        );
        const dot =
          actual && purpose.epsilon ? { point: /** @type {Point} */ ([purpose.epsilon, actual[of]]), line } : undefined;
        return lineChart({ title, lines, cursor, dot });
      };
      show(
        picture,
        html(
          "div",
          { class: "charts" },
          chart("Cost: opt-ins withheld", "withheld"),
          chart("Leak: how sure that an absent person did not opt in", "certainty"),
        ),
        figures(curves, step),
        note(
          `Lines are theory for ${count ? "the" : "an assumed"} ${percent(share)} who opted in. `,
          purpose.epsilon
            ? actual && "The dot is this filter, as counted. "
            : "This purpose has no noise, so an absence proves that a person did not opt in. ",
          "Compare mechanisms by their effective ε. Only one-sided has an end-to-end proof.",
        ),
      );
    };
    slider.oninput = NARROW.onchange = draw;
    draw();
  }

  chosen.addEventListener("change", () => attempt(load));
  void attempt(load);
  const controls = html("div", { class: "controls" }, field("Purpose", chosen), field("Try another ε", slider));
  return {
    element: card("The privacy trade-off", controls, picture),
    /** @param {Counts} fresh */
    measured(fresh) {
      counts = fresh;
      return load();
    },
  };
}

/**
 * @param {Curve[]} curves
 * @param {number} step
 */
function figures(curves, step) {
  const rows = curves.flatMap(({ mechanism, points }, index) => {
    const point = points[step];
    const name = [html("span", { class: `key series-${index}` }), ` ${mechanism}`];
    return point
      ? [
          [
            name,
            String(point.epsilon),
            (-Math.log(point.withheld)).toFixed(1),
            percent(point.withheld),
            percent(point.certainty),
          ],
        ]
      : [];
  });
  return table(["Mechanism", "#Configured ε", "#Effective ε", "#Withheld", "#How sure"], rows);
}
