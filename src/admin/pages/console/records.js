// The records that the store keeps of all proxies: a search, and its result as CSV.

/** @import { Overview, Reader, StoredRecord } from "../shared/types.js" */
import { badge, card, download, html, note, quoted, show, table } from "../shared/dom.js";
import { counted, moment, whole } from "../shared/format.js";
import { api, attempt, button, field, form, select } from "./controls.js";

const TONES = /** @type {const} */ ({ ok: "good", error: "warn", refused: "bad" });
const USUAL_DAYS = 30;
/** More would make the page slow. The CSV has them all. */
const MOST_READERS = 500;

/**
 * @param {Overview} overview
 * @param {number} keepDays
 */
export function storedRecords(overview, keepDays) {
  const text = (/** @type {string} */ name, placeholder = "") =>
    html("input", { id: `records-${name}`, autocomplete: "off", spellcheck: "false", placeholder });
  const question = html(
    "select",
    { id: "records-question", change: offerFields },
    html("option", { value: "readers" }, "Who read which table"),
    html("option", { value: "admin" }, "Admin acts"),
    html("option", { value: "all" }, "Every record"),
  );
  const [year, month, today] = [new Date().getFullYear(), new Date().getMonth(), new Date().getDate()];
  const from = html("input", { id: "records-from", type: "date", value: day(year, month, today - USUAL_DAYS) });
  const to = html("input", { id: "records-to", type: "date" });
  const [tableName, who, key] = [text("table", "schema.table"), text("who"), text("key")];
  const purposes = overview.purposes.map((one) => one.name);
  const purpose = select("records-purpose", purposes, "(any)");
  purpose.value = "";
  const kinds = overview.subjects.map((one) => one.name);
  const kind = select("records-subject", kinds);
  const result = html("div");
  let latest = 0;

  function offerFields() {
    tableName.disabled = purpose.disabled = question.value === "admin";
  }

  /** The route, and the parameters that are filled in. */
  function request() {
    const ofStatements = { table: tableName.value.trim(), purpose: purpose.value };
    const all = {
      from: from.value && midnight(from.value, 0),
      until: to.value && midnight(to.value, 1),
      who: who.value.trim(),
      subject: key.value && kind.value,
      key: key.value,
      ...(question.value === "admin" ? { act: "admin" } : ofStatements),
    };
    const query = Object.fromEntries(Object.entries(all).filter(([, value]) => value));
    return { path: question.value === "readers" ? "records/readers" : "records", query };
  }

  async function find() {
    const turn = ++latest;
    const { path, query } = request();
    // An old answer must not stay under a new question.
    show(result);
    /** @type {StoredRecord[]} */
    const records = [];
    const load = async (/** @type {Record<string, string>} */ page) => {
      const answer = await api.get(path, { ...query, ...page });
      if (turn !== latest) return;
      if (answer.readers) return show(result, readerTable(answer.readers));
      records.push(...answer.records);
      show(
        result,
        answer.reference && note("The logs name this person ", html("code", {}, answer.reference), "."),
        records.length > 0 ? recordTable(records) : html("p", {}, "No record matches."),
        answer.next &&
          html(
            "div",
            {},
            button("records-older", "Show older", () => load({ before: answer.next })),
          ),
      );
    };
    await load({});
  }

  function lastMonth() {
    from.value = day(year, month - 1, 1);
    to.value = day(year, month, 0);
    return find();
  }

  async function exportCsv() {
    const { path, query } = request();
    download(`${path.split("/").at(-1)}.csv`, await api.file(path, { ...query, format: "csv" }));
  }

  const fields = [
    field("Question", question),
    field("From", from),
    field("To", to),
    field("Table", tableName),
    field("Purpose", purpose),
    field("Who", who),
    kinds.length > 1 && field("Kind of person", kind),
    field("About the key", key),
  ];
  const box = form("Find", find, ...fields);
  box.append(button("records-month", "Last month", lastMonth), button("records-csv", "Export as CSV", exportCsv));
  void attempt(find);
  return card("Records", note(`Of all proxies. The store keeps them for ${counted(keepDays, "day")}.`), box, result);
}

/** @param {StoredRecord[]} records */
export function recordTable(records) {
  const rows = records.map((record) => {
    const { who, via, address, processor, purpose, tables, subjects = [], count } = record;
    const source = processor ? who && `as ${processor}` : [via, address].filter(Boolean).join(" from ");
    return [
      moment(record.time, "medium"),
      [quoted(who ?? processor ?? (via === "link" ? "the person" : "unknown")), source && note(quoted(source))],
      [count > 1 ? counted(count, record.act) : record.act, purpose && note("for ", purpose.join(", "))],
      [
        tables && html("div", {}, tables.join(", ")),
        subjects.length > 1 ? counted(subjects.length, "person", "people") : subjects[0] && html("code", {}, subjects),
      ],
      outcome(record),
    ];
  });
  return table(["When", "Who", "Act", "About", "Outcome"], rows);
}

/** @param {{ outcome: keyof typeof TONES, sqlstate?: string }} record */
export function outcome(record) {
  return badge(TONES[record.outcome], [record.outcome, record.sqlstate].join(" ").trim());
}

/** @param {Reader[]} readers */
function readerTable(readers) {
  const rows = readers
    .slice(0, MOST_READERS)
    .map((reader) => [
      quoted(reader.table),
      reader.who ? [quoted(reader.who), note("as ", quoted(reader.processor))] : quoted(reader.processor),
      [reader.purpose.join(", "), reader.for_owner && note("for a data owner")],
      whole(reader.statements),
      moment(reader.first),
      moment(reader.last),
    ]);
  if (rows.length === 0) return html("p", {}, "No record matches.");
  return [
    table(["Table", "Who", "Purpose", "#Statements", "First", "Last"], rows),
    readers.length > rows.length && note(`The CSV has ${whole(readers.length - rows.length)} more.`),
  ];
}

/**
 * As a date field holds it. The month and the day may run over.
 * @param {number} year
 * @param {number} month From zero.
 * @param {number} date
 */
function day(year, month, date) {
  return new Date(Date.UTC(year, month, date)).toISOString().slice(0, 10);
}

/**
 * When a day begins in the reader's own time zone.
 * @param {string} date
 * @param {number} daysLater
 */
function midnight(date, daysLater) {
  const time = new Date(`${date}T00:00`);
  time.setDate(time.getDate() + daysLater);
  return time.toISOString();
}
