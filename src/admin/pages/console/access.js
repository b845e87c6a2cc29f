// Who read what, and who did what: from the store if it keeps records, and from this proxy's memory.

/** @import { Access, Overview, Recent } from "../shared/types.js" */
import { badge, card, html, note, quoted, show, table } from "../shared/dom.js";
import { moment } from "../shared/format.js";
import { api, attempt, button, field } from "./controls.js";
import { outcome, recordTable, storedRecords } from "./records.js";
import { refusals } from "./refusals.js";

/** @param {Overview} overview */
export function access(overview) {
  const place = html("div");
  void attempt(async () => {
    /** @type {Recent} */
    const recent = await api.get("access");
    show(place, recent.keep_days !== null && storedRecords(overview, recent.keep_days), latest(recent));
  });
  return place;
}

/** @param {Recent} recent */
function latest(recent) {
  const kind = html(
    "select",
    { id: "access-kind", change: render },
    html("option", { value: "statements" }, "Statements"),
    html("option", { value: "acts" }, "Admin acts"),
  );
  const search = html("input", { id: "access-search", type: "search", autocomplete: "off", input: render });
  const list = html("div");

  function render() {
    const words = search.value.toLowerCase().split(/\s+/);
    const matches = (/** @type {object} */ record) => {
      const text = Object.values({ ...record, format: "", time: "", last_at: "", filter_version: "", count: "" }).join(
        " ",
      );
      return words.every((word) => text.toLowerCase().includes(word));
    };
    const isActs = kind.value === "acts";
    const causes = !isActs && refusals(recent.refusals.filter(matches));
    const [acts, records] = [recent.acts.filter(matches), recent.records.filter(matches)];
    if ((isActs ? acts : records).length > 0)
      return show(list, causes, isActs ? recordTable(acts) : statementTable(records));
    const isEmpty = (isActs ? recent.acts : recent.records).length === 0;
    show(list, causes, html("p", {}, isEmpty ? "There has been none since this proxy started." : "No record matches."));
  }

  async function load() {
    recent = await api.get("access");
    render();
  }

  render();
  return card(
    "Recent access",
    note(
      "The latest on this proxy, newest first. No SQL, values or row counts are kept.",
      recent.keep_days === null && [
        " To search all proxies and earlier times, set ",
        html("code", {}, "records.keep_days"),
        ".",
      ],
    ),
    html(
      "div",
      { class: "controls" },
      field("Latest", kind),
      field("Search", search),
      button("access-refresh", "Refresh", load),
    ),
    list,
  );
}

/** @param {Access[]} records */
function statementTable(records) {
  const rows = records.map((record) => [
    moment(record.time, "medium"),
    record.person ? [quoted(record.person), note("as ", quoted(record.processor))] : quoted(record.processor),
    [record.purpose.join(", "), record.owner && note("for ", html("code", {}, record.owner))],
    [record.tables.join(", "), record.underlying_tables && note("and so ", record.underlying_tables.join(", "))],
    badge("plain", record.plan),
    outcome(record),
  ]);
  return table(["When", "Who", "Purpose", "Tables", "Plan", "Outcome"], rows);
}
