// The tables and views that clients have built, and how consent follows into each.

/** @import { Derived, DerivedRecord } from "../shared/types.js" */
import { badge, card, html, note, quoted, show, table } from "../shared/dom.js";
import { counted, moment } from "../shared/format.js";
import { api, attempt, button } from "./controls.js";

const COLUMNS = ["Name", "Purpose", "Clearance", "Processor", "Sources", "Key columns", "State"];

export function derived() {
  const list = html("div");
  async function load() {
    // An old answer must not stay if this one fails.
    show(list);
    /** @type {Derived} */
    const { relations, temporary } = await api.get("derived");
    const temporaries = counted(temporary, "temporary table or view", "temporary tables and views");
    show(
      list,
      relations.length > 0 ? table(COLUMNS, relations.map(row)) : html("p", {}, "No workspace has a table or a view."),
      html("p", {}, `Open sessions have ${temporaries}.`),
    );
  }
  void attempt(load);
  return card(
    "Derived tables",
    note(
      "These were built in the workspaces. A withdrawal hides the rows with that person's key at once, and ",
      html("code", {}, "pgconsent purge"),
      " deletes them.",
    ),
    html("div", { class: "controls" }, button("derived-refresh", "Refresh", load)),
    list,
  );
}

/** @param {Derived["relations"][number]} relation */
function row({ name, record }) {
  if (!record) {
    const unknown = COLUMNS.slice(1, -1).map(() => "unknown");
    return [quoted(name), ...unknown, [badge("bad", "No record"), note("Clients are refused it.")]];
  }
  const keys = record.keys.map(({ subject, columns }) => `${columns.join(", ")} (${subject})`);
  return [
    quoted(name),
    quoted(record.purposes.join(", ")),
    quoted(record.clearance),
    quoted(record.processor),
    quoted(record.sources.join(", ") || "none"),
    quoted(keys.join("; ") || "none"),
    state(record),
  ];
}

/** @param {DerivedRecord} record */
function state({ kind, keys, expires_at, is_too_old }) {
  if (kind === "view") return [badge("good", "View")];
  if (expires_at === null) return [keys.length > 0 ? badge("good", "Traced") : badge("plain", "Nothing to trace")];
  return is_too_old
    ? [badge("bad", "Too old"), note("Refused since ", moment(expires_at))]
    : [badge("warn", "Untraced"), note("Served until ", moment(expires_at))];
}
