// The query box: a statement's plan, and the SQL that the server would be sent.

/** @import { Explanation, Overview } from "../shared/types.js" */
/** @import { Line } from "./sql-layout.js" */
import { badge, card, html, note, quoted, show, table } from "../shared/dom.js";
import { api, field, form, select, tableName } from "./controls.js";
import { layOut } from "./sql-layout.js";

const PLANS = /** @type {const} */ ({
  pass: ["plain", "It touches no personal data, and goes to the server without a filter."],
  stream: ["good", "The server adds each row's key, and the proxy drops the rows that are not admitted."],
  pushdown: ["good", "The filter is applied inside the server, where each table is read."],
  refuse: ["bad", "It would not be run."],
});

/** @param {Overview} overview */
export function query(overview) {
  const example = overview.subjects[0] && `SELECT count(*) FROM ${tableName(overview.subjects[0])}`;
  const sql = html("textarea", { id: "sql", rows: 6, required: true, spellcheck: "false" }, example);
  const purpose = select(
    "query-purpose",
    overview.purposes.map((one) => one.name),
    "(none declared)",
  );
  const processor = select(
    "query-processor",
    overview.processors.map((one) => one.name),
    "(every right)",
  );
  processor.value = "";
  const result = html("div", { "aria-live": "polite" });
  const explain = async () => {
    show(result);
    show(
      result,
      plan(
        await api.post("explain", {
          sql: sql.value,
          purpose: purpose.value || null,
          processor: processor.value || null,
        }),
      ),
    );
  };
  const box = form(
    "Explain",
    explain,
    field("SQL", sql, true),
    field("Purpose", purpose),
    field("Processor", processor),
  );
  sql.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) box.requestSubmit();
  });
  return html(
    "div",
    { class: "stack" },
    card("Explain a query", note("Nothing is run, and no row is read. Ctrl+Enter explains too."), box),
    result,
  );
}

/** @param {Explanation} explanation */
function plan({ plan: name, reason, sql, additions, remedies, tables, constraints, sqlstate, hint }) {
  const [tone, meaning] = PLANS[name];
  const line = (/** @type {string} */ label, /** @type {string | null | undefined} */ text) =>
    text && html("p", {}, html("strong", {}, `${label}: `), quoted(text));
  return card(
    ["Plan ", badge(tone, name)],
    note(meaning),
    line("Reason", sqlstate ? `${reason} (SQLSTATE ${sqlstate})` : reason),
    line("Hint", hint),
    line("Tables", tables.join(", ")),
    line("Constraints", constraints.join(", ")),
    sql !== null && sent(sql, additions),
    remedies.length > 0 && [
      html("h3", {}, "Safeguards"),
      table(
        ["Kind", "On", "Why"],
        remedies.map((one) => [one.kind, html("code", {}, one.on), one.reason]),
      ),
    ],
  );
}

/**
 * @param {string} sql
 * @param {[number, number][]} additions
 */
function sent(sql, additions) {
  const line = (/** @type {Line} */ { depth, runs }) => [
    "  ".repeat(depth),
    ...runs.map(({ text, isAdded }) => (isAdded ? html("ins", {}, text) : text)),
    "\n",
  ];
  return [
    html("h3", {}, "Sent to the server"),
    additions.length > 0
      ? note("What pgconsent added is ", html("ins", {}, "marked"), ". The layout is only for reading.")
      : note("pgconsent added nothing."),
    html("pre", { id: "laid-out", tabindex: 0 }, layOut(sql, additions).flatMap(line)),
    html("details", {}, html("summary", {}, "Show the exact text"), html("pre", { id: "exact" }, sql)),
  ];
}
