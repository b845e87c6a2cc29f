// The parts of the preference page.

/** @import { Cell, Constraint, MaskCondition, Me } from "../shared/types.js" */
import { card, html, note, quoted, table } from "../shared/dom.js";
import { counted, moment } from "../shared/format.js";
import { stillSeen } from "../shared/masks.js";
import { receiptList } from "../shared/receipts.js";
import { columnName, plain, topicName } from "./names.js";
import { purposes } from "./purposes.js";
import { toggle } from "./toggle.js";

/**
 * Posts a change. `confirm` reads the state after it, and gives the message and whether that is a failure.
 * @typedef {(path: string, change: object, confirm: (me: Me) => [string, boolean?]) => void} Save
 */

/**
 * @param {Me} me
 * @param {Save} save
 */
export function sections(me, save) {
  return [
    purposes(me, save),
    levels(me, save),
    conditions(me, save),
    constraints(me, save),
    receipts(me),
    history(me),
    controller(me),
  ];
}

/** @param {Me} me */
function controller({ organization, contact, privacy_notice }) {
  return (
    (contact || privacy_notice) &&
    card(
      "Who is responsible for your data",
      organization && html("p", {}, organization),
      contact && html("p", { id: "contact" }, "Contact: ", contact),
      privacy_notice &&
        html("p", {}, html("a", { id: "privacy-notice", href: privacy_notice }, "Read the privacy notice")),
    )
  );
}

/**
 * @param {Me} me
 * @param {Save} save
 */
function levels(me, save) {
  const { levels: known, cells } = me.preferences;
  const levelName = (/** @type {number} */ level) => plain(known[level - 1]?.name ?? `level ${level}`);
  const item = (/** @type {Cell} */ cell, /** @type {number} */ index) => {
    const name = columnName(me, cell.attribute);
    const mask = me.masks.find((one) => one.attribute === cell.attribute);
    const about = cell.locked ? "This level is fixed." : ["The usual level is ", quoted(levelName(cell.default)), "."];
    const text = html(
      "div",
      {},
      html("span", { class: "name" }, name),
      note(about, " ", stillSeen("Where it is hidden", mask)),
    );
    if (cell.locked) return html("li", { class: "row" }, text, html("span", {}, levelName(cell.level)));
    const options = known.map((_, at) =>
      html("option", { value: at + 1, selected: at + 1 === cell.level }, levelName(at + 1)),
    );
    const select = html("select", { id: `level-${index}`, "aria-label": `Level of ${name}` }, options);
    select.addEventListener("change", () => {
      const level = Number(select.value);
      save("me/preferences", { attribute: cell.attribute, level }, () => [
        `Saved. ${name} is at the level ${levelName(level)}.`,
      ]);
    });
    return html("li", { class: "row" }, text, select);
  };
  return (
    cells.length > 0 &&
    card(
      "How closely each detail is guarded",
      note(
        "A detail is hidden from readers who are not cleared for its level. The further down this list, the higher the clearance that they need. They may notice that you raised a level.",
      ),
      html(
        "dl",
        {},
        known.flatMap((level) => [html("dt", {}, plain(level.name)), html("dd", {}, level.description)]),
      ),
      html("ul", { class: "list" }, cells.map(item)),
    )
  );
}

/**
 * @param {Me} me
 * @param {Save} save
 */
function conditions(me, save) {
  const { offered, lapsed } = me.mask_conditions;
  const item = (/** @type {MaskCondition} */ condition, /** @type {number} */ index) => {
    const name = plain(condition.name);
    const masks = me.masks.filter((mask) => mask.table === condition.table && condition.shows.includes(mask.column));
    const about = [
      condition.description,
      " Shares: ",
      quoted(condition.shows.map(plain).join(", ")),
      ".",
      ...masks.map((mask) => ` ${stillSeen(`Where “${plain(mask.column)}” is hidden`, mask)}`),
      !condition.active &&
        lapsed.includes(condition.name) &&
        " This case has changed since you turned it on, so it is off.",
    ];
    const change = (/** @type {boolean} */ active) =>
      save("me/mask-conditions", { name: condition.name, active }, () => [
        `Saved. ${name} is ${active ? "on" : "off"}.`,
      ]);
    return html("li", {}, toggle(`condition-${index}`, name, name, about, condition.active, change));
  };
  return (
    offered.length > 0 &&
    card(
      "When your details are shared",
      note(
        "These details are hidden except in the cases that you turn on, and then serve only the uses that are on or required above. Where a detail is hidden, a reader can tell that your cases did not apply, and may work out which you chose.",
      ),
      html("ul", { class: "list" }, offered.map(item)),
    )
  );
}

/**
 * @param {Me} me
 * @param {Save} save
 */
function constraints(me, save) {
  const item = (/** @type {Constraint} */ rule, /** @type {number} */ index) => {
    const name = plain(rule.name);
    const change = (/** @type {boolean} */ active) =>
      save("me/constraints", { name: rule.name, active }, () => [`Saved. ${name} is ${active ? "on" : "off"}.`]);
    return html("li", {}, toggle(`constraint-${index}`, name, name, rule.description, rule.active, change));
  };
  return (
    me.constraints.length > 0 &&
    card(
      "Extra protections",
      note(
        "Each one that you turn on leaves the details that it names out of any single search that asks for all of them, whatever you allow above. A reader who makes several searches may still piece them together, and can notice that you turned it on.",
      ),
      html("ul", { class: "list" }, me.constraints.map(item)),
    )
  );
}

/** @param {Me} me */
function receipts(me) {
  return (
    me.receipts.length > 0 &&
    card(
      "Your receipts",
      note(
        "A receipt is signed proof of something that you allowed. Whoever holds it can ask whether it is still in force, and those checks are listed here.",
        me.receipts.some((held) => held.processor) &&
          " A receipt that was issued with your data holds a copy of it. Turning its use off ends the receipt, but raising a level, or changing a case or a protection, does not. Nothing takes the copy back.",
      ),
      receiptList(me.receipts, (purpose, attribute) => topicName(me, purpose, attribute)),
    )
  );
}

/** @param {Me} me */
function history(me) {
  const rows = me.history
    .toReversed()
    .map((answer) => [
      answer.at ? moment(answer.at) : "Not recorded",
      topicName(me, answer.purpose, answer.attribute),
      answer.granted ? "Turned on" : "Turned off",
    ]);
  const summary = html("summary", { id: "open-history" }, `Show ${counted(rows.length, "change")}`);
  return (
    rows.length > 0 &&
    card("History", html("details", { id: "history" }, summary, table(["When", "Use", "Change"], rows)))
  );
}
