// What each loss of rows buys in doubt, and the ε with which each mechanism loses that much.

/** @import { Count, Counts, Curve, Overview, Purpose, SubjectKind } from "../shared/types.js" */
/** @import { Point } from "./chart.js" */
import { card, html, note, show, table } from "../shared/dom.js";
import { percent } from "../shared/format.js";
import { NARROW, lineChart } from "./chart.js";
import { api, attempt, field, select } from "./controls.js";

/** Stands in for a kind that has not been counted. */
const ASSUMED_SHARE = 0.5;
/** Where the slider starts for a purpose without noise. */
const SENSIBLE_LOSS = Math.exp(-2.4);
const UNDER_CONSENT = { allowed: "opted in", hidden: "did not opt in", axis: "opt-ins withheld" };
const UNDER_OPT_OUT = { allowed: "did not object", hidden: "objected", axis: "withheld, of those who did not object" };
const UNDER_SEVERAL = { allowed: "are allowed", hidden: "is not allowed", axis: "withheld, of those who are allowed" };

/**
 * A purpose that can be required has no mechanism, so there may be nothing to show.
 * @param {Overview} overview
 * @param {SubjectKind} kind
 */
export function tradeOff(overview, kind) {
  const basesOf = (/** @type {Purpose} */ { name }) => kind.topics.find(({ topic }) => topic === name)?.bases ?? [];
  const purposes = overview.purposes.filter((purpose) => !basesOf(purpose).includes("required"));
  if (purposes.length === 0) return undefined;
  const chosen = select(
    "chart-purpose",
    purposes.map((one) => one.name),
  );
  chosen.selectedIndex = Math.max(
    0,
    purposes.findIndex((one) => one.epsilon),
  );
  const slider = html("input", { id: "chart-loss", type: "range", min: 0 });
  const picture = html("div");
  /** @type {Counts | undefined} */
  let counts;
  let latest = 0;

  async function load() {
    const purpose = purposes[chosen.selectedIndex];
    if (!purpose) return;
    const bases = basesOf(purpose);
    const words = bases.length > 1 ? UNDER_SEVERAL : bases.includes("opt-out") ? UNDER_OPT_OUT : UNDER_CONSENT;
    const count = counts?.filters.find((filter) => filter.purpose === purpose.name);
    const people = counts && count ? Math.max(counts.subjects - count.on_terms, count.opted_in, 1) : 0;
    const share = count ? count.opted_in / people : ASSUMED_SHARE;
    const turn = ++latest;
    /** @type {{ curves: Curve[] }} */
    const { curves } = await api.get("trade-off", { purpose: purpose.name, opted_in: String(share) });
    if (turn !== latest) return;
    const actual = purpose.epsilon ? measured(count, people) : undefined;
    const widest = Math.max(purpose.expected_loss, actual?.withheld ?? 0) > 0.4 ? 1 : 0.4;
    const steps = curves[0]?.points.filter((point) => point.withheld <= widest).toReversed() ?? [];
    const start = purpose.epsilon ? purpose.expected_loss : SENSIBLE_LOSS;
    slider.max = String(steps.length - 1);
    slider.value = String(steps.findIndex((point) => point.withheld >= 0.99 * start));

    const draw = () => {
      const step = steps[Number(slider.value)];
      if (!step) return;
      slider.ariaValueText = `${percent(step.withheld)} withheld`;
      const across = { label: words.axis, widest, cursor: step.withheld };
      const doubt = lineChart({
        title: `How sure that an absent person ${words.hidden}`,
        across,
        up: { highest: 1, text: percent },
        lines: [{ points: steps.map((point) => [point.withheld, point.certainty]), series: "" }],
        dot: actual && { point: [actual.withheld, actual.certainty], series: "" },
      });
      show(
        picture,
        html("div", { class: "charts" }, doubt, budgets(curves, across, purpose, actual?.withheld)),
        figures(curves, step.withheld),
        note(
          `At equal loss, every mechanism leaves the same doubt. Lines are theory for ${count ? "the" : "an assumed"} ${percent(share)} who ${words.allowed}. `,
          purpose.epsilon
            ? actual && "The dot is this filter, as counted."
            : `This purpose has no noise, so an absence proves that a person ${words.hidden}.`,
        ),
      );
    };
    slider.oninput = NARROW.onchange = draw;
    draw();
  }

  chosen.addEventListener("change", () => attempt(load));
  void attempt(load);
  const controls = html("div", { class: "controls" }, field("Purpose", chosen), field("Try another loss", slider));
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
 * @param {Count | undefined} count
 * @param {number} people
 */
function measured(count, people) {
  if (!count?.opted_in || people === count.admitted) return undefined;
  return { withheld: count.withheld / count.opted_in, certainty: 1 - count.withheld / (people - count.admitted) };
}

/**
 * @param {Curve[]} curves
 * @param {{ label: string, widest: number, cursor: number }} across
 * @param {Purpose} purpose
 * @param {number | undefined} withheld As counted.
 */
function budgets(curves, across, { mechanism, epsilon }, withheld) {
  const lines = curves.map((curve, index) => ({
    points: curve.points.map((point) => /** @type {Point} */ ([point.withheld, point.epsilon])),
    series: `series-${index}`,
  }));
  const highest = 4 * Math.ceil(Math.max(...lines.flatMap(({ points }) => points.map(([, value]) => value))) / 4);
  const series = `series-${curves.findIndex((curve) => curve.mechanism === mechanism)}`;
  return lineChart({
    title: "The ε that withholds as many",
    across,
    up: { highest, text: String },
    lines,
    dot: epsilon && withheld !== undefined ? { point: [withheld, epsilon], series } : undefined,
  });
}

/**
 * @param {Curve[]} curves
 * @param {number} withheld
 */
function figures(curves, withheld) {
  const rows = curves.map(({ mechanism, points }, index) => {
    const point = points.find((one) => one.withheld === withheld);
    const name = [html("span", { class: `key series-${index}` }), ` ${mechanism}`];
    if (!point) return [name, "–", "–", "–", "–", "No ε gives this loss"];
    return [
      name,
      String(Number(point.epsilon.toPrecision(point.epsilon < 1 ? 2 : 3))),
      (-Math.log(withheld)).toFixed(1),
      percent(withheld),
      percent(point.certainty),
      mechanism === "one-sided" ? "Proved, and lasts through rebuilds" : "Unproved, and fades with rebuilds",
    ];
  });
  return table(["Mechanism", "#ε to configure", "#Effective ε", "#Withheld", "#How sure", "Guarantee"], rows);
}
