// Each filter: whom it admits and withholds, its size and its age.

/** @import { Count, Counts, Overview, Purpose, SubjectKind } from "../shared/types.js" */
import { card, html, note, quoted, show, table } from "../shared/dom.js";
import { ago, bytes, counted, percent, whole } from "../shared/format.js";
import { may } from "./caller.js";
import { api, attempt, button, byPurpose, field, legend, select, tableName, topicLabel } from "./controls.js";
import { tradeOff } from "./trade-off.js";

/** Counting reads all consent, so a larger kind is counted only on request. */
const QUICK_SUBJECTS = 200_000;

/** @param {Overview} overview */
export function purposes(overview) {
  if (overview.subjects.length === 0 || overview.purposes.length === 0) {
    return card("No filters", note("The configuration needs [[subjects]] and [[purposes]]."));
  }
  const picker = select(
    "kind",
    overview.subjects.map((one) => one.name),
  );
  const place = html("div");
  const open = () =>
    show(
      place,
      overview.subjects.filter((kind) => kind.name === picker.value).flatMap((kind) => filters(overview, kind)),
    );
  picker.addEventListener("change", open);
  open();
  return html(
    "div",
    { class: "stack" },
    picker.length > 1 && html("div", { class: "controls" }, field("Kind of person", picker)),
    place,
  );
}

/**
 * @param {Overview} overview
 * @param {SubjectKind} kind
 */
function filters(overview, kind) {
  const chart = tradeOff(overview, kind);
  const place = html("div");
  const count = async () => {
    const counts = await api.get("counts", { subject: kind.name });
    render(counts);
    await chart?.measured(counts);
  };
  const render = (/** @type {Counts | undefined} */ counts) =>
    show(
      place,
      subjectKind(overview, kind, counts, may("audit") && button("count", counts ? "Count again" : "Count", count)),
    );
  render(undefined);
  if (may("audit") && kind.stored && kind.stored.subjects <= QUICK_SUBJECTS)
    void attempt(count, place.querySelector("button"));
  return [place, chart?.element];
}

/**
 * @param {Overview} overview
 * @param {SubjectKind} kind
 * @param {Counts | undefined} counts
 * @param {HTMLElement | false} countButton
 */
function subjectKind(overview, kind, counts, countButton) {
  const { stored } = kind;
  const isWide = (/** @type {{ bases: string[] }} */ topic) => topic.bases.some((basis) => basis !== "consent");
  const hasWide = kind.topics.some(isWide);
  const [allowed, heading] = hasWide ? ["allowed", "#Allowed"] : ["opted in", "#Opted in"];
  const rows = byPurpose(kind.topics).map((topic) => {
    const count = counts?.filters.find((filter) => filter.purpose === topic.topic);
    return [
      [topicLabel(topic), isWide(topic) && note(`basis: ${topic.bases.join(" or ")}`)].flat(),
      privacy(overview.purposes.find((purpose) => purpose.name === topic.purpose)),
      ...(counts && count ? figures(count, counts.subjects, isWide(topic)) : ["–", "–", "–", ""]),
      topic.size === null ? "not built" : bytes(topic.size),
    ];
  });
  const source =
    kind.source === "ledger"
      ? ["Consent is in the ledger.", ...(hasWide && stored ? [" The table was read ", ago(stored.read_at), "."] : [])]
      : ["Consent comes from a query", stored && ", read ", stored && ago(stored.read_at), "."];
  const age = stored
    ? [
        " Filters encoded ",
        ago(stored.encoded_at),
        `, with ${counted(stored.changes, "change")} since; coverage ${bytes(stored.coverage_size)}.`,
      ]
    : " Its filters are not loaded.";
  /** @type {[string, string][]} */
  const termed = counts?.filters.some((filter) => filter.on_terms > 0) ? [["termed", "opted in on terms"]] : [];
  const people = counts?.subjects ?? stored?.subjects;
  return card(
    [
      quoted(kind.name),
      people !== undefined &&
        html("span", { class: "note" }, ` · ${counted(people, "person", "people")} in `, quoted(tableName(kind))),
    ],
    note(source, age),
    table(["Purpose", "Privacy", heading, "#Admitted", "#Withheld", "Of everyone", "#Filter size"], rows),
    html(
      "div",
      { class: "row" },
      counts
        ? legend([
            ["admitted", "admitted"],
            ["withheld", `${allowed}, but withheld`],
            ...termed,
            ["absent", `not ${allowed}`],
          ])
        : note(countButton ? "Counting reads everyone's consent, as a build does." : "Counting needs the scope audit."),
      countButton,
    ),
  );
}

/** @param {Purpose | undefined} purpose */
function privacy(purpose) {
  if (!purpose?.epsilon) return "none";
  return [
    `${purpose.mechanism}, ε = ${purpose.epsilon}`,
    note(`effective ε = ${(-Math.log(purpose.expected_loss)).toFixed(1)}`),
  ];
}

/**
 * @param {Count} count
 * @param {number} subjects
 * @param {boolean} isWide Whether a basis allows people who did not opt in.
 */
function figures({ opted_in, admitted, withheld, on_terms }, subjects, isWide) {
  const share = (/** @type {number} */ part) => part / Math.max(subjects, 1);
  const segment = (/** @type {string} */ kind, /** @type {number} */ part) => {
    const element = html("span", { class: kind });
    element.style.width = `${100 * share(part)}%`;
    return element;
  };
  const label = `${percent(share(admitted))} of all are admitted`;
  return [
    [whole(opted_in), on_terms > 0 && note(`and ${whole(on_terms)} on terms`)],
    whole(admitted),
    [whole(withheld), withheld > 0 && note(`${percent(withheld / opted_in)} of ${isWide ? "the allowed" : "opt-ins"}`)],
    html(
      "div",
      { class: "bar", role: "img", "aria-label": label, title: label },
      segment("admitted", admitted),
      segment("withheld", withheld),
      segment("termed", on_terms),
    ),
  ];
}
