// A person's receipts, and who checked each.

/** @import { Receipt } from "./types.js" */
import { badge, download, html, note, quoted, table } from "./dom.js";
import { counted, moment } from "./format.js";

const STATES = /** @type {const} */ ({
  established: ["good", "In force"],
  vanished: ["plain", "Ended"],
  unknown: ["warn", "Unknown"],
});

/**
 * @param {Receipt[]} receipts
 * @param {(purpose: string, attribute: string | null) => string} nameOf
 */
export function receiptList(receipts, nameOf) {
  const item = (/** @type {Receipt} */ held) => {
    const name = held.purposes.map((purpose) => nameOf(purpose, held.attribute)).join(", ");
    const [tone, state] = STATES[held.status];
    const save = { id: `save-${held.id}`, type: "button", "aria-label": `Download the receipt for ${name}` };
    return html(
      "li",
      {},
      html(
        "div",
        { class: "row" },
        html(
          "div",
          {},
          html("strong", {}, quoted(name)),
          " ",
          badge(tone, state),
          note(
            "Issued ",
            moment(held.receipt.issued_at),
            held.processor ? [" with the data that was given to ", quoted(held.processor)] : [],
            held.vanished_at ? ["; ended ", moment(held.vanished_at)] : [],
          ),
        ),
        !held.processor && html("button", { ...save, click: () => saveReceipt(held) }, "Download"),
      ),
      checks(held),
    );
  };
  const list = (/** @type {Receipt[]} */ some) => some.length > 0 && html("ul", { class: "list" }, some.map(item));
  const ended = receipts.filter((held) => held.status === "vanished");
  const summary = html("summary", { id: "open-ended" }, `Show ${counted(ended.length, "receipt")} no longer in force`);
  return [
    list(receipts.filter((held) => !ended.includes(held))),
    ended.length > 0 && html("details", { id: "ended" }, summary, list(ended)),
  ];
}

/** @param {Receipt} held */
function checks(held) {
  if (held.check_count === 0) return note("Nobody has checked it.");
  const rows = held.checks.map((check) => [
    moment(check.at),
    check.checker ? quoted(check.checker) : "No name given",
    check.address,
    check.status === "established" ? "In force" : "Not in force",
  ]);
  return html(
    "details",
    { id: `checks-${held.id}` },
    html(
      "summary",
      { id: `open-${held.id}` },
      `Checked ${held.check_count === 1 ? "once" : counted(held.check_count, "time")}`,
    ),
    table(["When", "Who they said they were", "Network address", "They were told"], rows),
    note("Anyone can give any name.", rows.length < held.check_count && ` These are the latest ${rows.length} checks.`),
  );
}

/** @param {Receipt} held */
function saveReceipt({ id, receipt }) {
  download(`receipt-${id}.json`, new Blob([JSON.stringify(receipt, null, 2)], { type: "application/json" }));
}
