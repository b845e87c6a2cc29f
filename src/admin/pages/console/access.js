// The latest records of this proxy's access log.

/** @import { Access } from "../shared/types.js" */
import { badge, card, html, note, show, table } from "../shared/dom.js";
import { moment } from "../shared/format.js";
import { api, attempt, button, field } from "./controls.js";

const TONES = /** @type {const} */ ({ ok: "good", error: "warn", refused: "bad" });

export function access() {
  const search = html("input", { id: "access-search", type: "search", autocomplete: "off", input: render });
  const list = html("div");
  /** @type {Access[]} */
  let records = [];

  function render() {
    const words = search.value.toLowerCase().split(/\s+/);
    const matches = (/** @type {Access} */ { processor, purpose, tables, plan, outcome, sqlstate }) => {
      const text = [processor, purpose, tables, plan, outcome, sqlstate].join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    };
    const rows = records
      .filter(matches)
      .map((record) => [
        moment(record.time, "medium"),
        record.processor,
        record.purpose.join(", "),
        record.tables.join(", "),
        badge("plain", record.plan),
        badge(TONES[record.outcome], [record.outcome, record.sqlstate].join(" ").trim()),
      ]);
    const empty = records.length > 0 ? "No record matches." : "No statement has run since this proxy started.";
    show(
      list,
      rows.length > 0
        ? table(["When", "Processor", "Purpose", "Tables", "Plan", "Outcome"], rows)
        : html("p", {}, empty),
    );
  }

  async function load() {
    ({ records } = await api.get("access"));
    render();
  }

  void attempt(load);
  return card(
    "Recent access",
    note("The latest statements on this proxy, newest first. No SQL, values or row counts are kept."),
    html("div", { class: "controls" }, field("Search", search), button("access-refresh", "Refresh", load)),
    list,
  );
}
