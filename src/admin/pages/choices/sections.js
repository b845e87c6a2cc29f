// The parts of the preference page, in words for someone who has never heard of a database.

/** @import { Cell, Constraint, Me, Topic } from "../shared/types.js" */
/** @import { Child } from "../shared/dom.js" */
import { badge, card, html, note, quoted, table } from "../shared/dom.js";
import { counted, limits, moment } from "../shared/format.js";
import { receiptList } from "../shared/receipts.js";

/**
 * Posts a change. `confirm` reads the state after it, and gives the message and whether that is a failure.
 * @typedef {(path: string, change: object, confirm: (me: Me) => [string, boolean?]) => void} Save
 */

/**
 * @param {Me} me
 * @param {Save} save
 */
export function sections(me, save) {
  return [purposes(me, save), levels(me, save), constraints(me, save), receipts(me), history(me)];
}

/**
 * @param {Me} me
 * @param {Save} save
 */
function purposes(me, save) {
  const roots = me.topics.filter((topic) => !topic.parent);
  const withdrawAll = () =>
    save("me/consents", { topics: roots.map((root) => root.topic), granted: false }, () => ["Saved. All uses are off."]);
  const holder = quoted(me.organization ?? "the organization that sent you this link");
  return card(
    "What your data may be used for",
    me.changeable
      ? note("Turn a use off, and your data is hidden from it from then on. Each change is saved at once, and you can change your mind at any time.")
      : html("p", { class: "notice" }, html("strong", {}, "These choices cannot be changed here. "), "To change them, go to where you made them, or contact ", holder, "."),
    html("ul", { class: "list" }, roots.filter((root) => !root.attribute).map((root) => purpose(me, root, save))),
    me.changeable && html("div", {}, html("button", { id: "withdraw-all", type: "button", click: withdrawAll }, "Turn all uses off")),
  );
}

/**
 * A purpose, with its columns and the purposes below it.
 * @param {Me} me
 * @param {Topic} topic
 * @param {Save} save
 * @returns {HTMLElement}
 */
function purpose(me, topic, save) {
  const cells = me.topics.filter((other) => other.attribute && other.purpose === topic.purpose);
  const parts = me.topics.filter((other) => !other.attribute && other.parent === topic.topic);
  const isPartly = !topic.granted && me.topics.some((other) => !other.attribute && other.granted && other.topic.startsWith(`${topic.topic}.`));
  const cell = (/** @type {Topic} */ one) =>
    html("li", {}, consent(me, one, save, ["Including: ", quoted(columnName(me, one.attribute ?? ""))], one.granted && !topic.granted && "Has no effect while this use is off."));
  const below = [...cells.map(cell), ...parts.map((part) => purpose(me, part, save))];
  return html(
    "li",
    {},
    consent(me, topic, save, plain(topic.purpose), [topic.description, isPartly && " Parts of this are on: see below."]),
    below.length > 0 && html("ul", { class: "list parts" }, below),
  );
}

/**
 * @param {Me} me
 * @param {Topic} topic
 * @param {Save} save
 * @param {Child | Child[]} label
 * @param {Child | Child[]} about
 */
function consent(me, topic, save, label, about) {
  const narrowed = limits(topic);
  const details = [
    ...[about].flat(),
    narrowed.length > 0 && html("span", { class: "limits" }, "Limited: ", narrowed, ". Turning it off and on again can lift these limits."),
  ];
  if (!me.changeable) {
    const state = topic.granted ? badge("good", "On") : badge("plain", "Off");
    return html("div", { class: "row" }, html("div", {}, html("span", { class: "name" }, label), note(details)), state);
  }
  const name = topicName(me, topic.purpose, topic.attribute);
  const change = (/** @type {boolean} */ granted) =>
    save("me/consents", { topics: [topic.topic], granted }, (after) =>
      after.topics.some((other) => other.topic === topic.topic && other.granted === granted)
        ? [`Saved. ${name} is ${granted ? "on" : "off"}.`]
        : [`${name} stays ${granted ? "off" : "on"}, because of another choice of yours that this page cannot change.`, true],
    );
  return toggle(`topic-${me.topics.indexOf(topic)}`, name, label, details, topic.granted, change);
}

/**
 * @param {string} id
 * @param {string} name What a screen reader says, which has to make sense out of place.
 * @param {Child | Child[]} label
 * @param {Child | Child[]} about
 * @param {boolean} checked
 * @param {(checked: boolean) => void} change
 */
function toggle(id, name, label, about, checked, change) {
  const input = html("input", { id, type: "checkbox", role: "switch", checked, "aria-label": name, "aria-describedby": `${id}-about` });
  input.addEventListener("change", () => change(input.checked));
  return html(
    "label",
    { class: "row" },
    html("span", {}, html("span", { class: "name" }, label), html("span", { id: `${id}-about`, class: "note" }, about)),
    html("span", { class: "switch" }, input, html("span", { "aria-hidden": "true" })),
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
    const about = cell.locked ? "This level is fixed." : ["The usual level is ", quoted(levelName(cell.default)), "."];
    const text = html("div", {}, html("span", { class: "name" }, name), note(about));
    if (cell.locked) return html("li", { class: "row" }, text, html("span", {}, levelName(cell.level)));
    const options = known.map((_, at) => html("option", { value: at + 1, selected: at + 1 === cell.level }, levelName(at + 1)));
    const select = html("select", { id: `level-${index}`, "aria-label": `Level of ${name}` }, options);
    select.addEventListener("change", () => {
      const level = Number(select.value);
      save("me/preferences", { attribute: cell.attribute, level }, () => [`Saved. ${name} is at the level ${levelName(level)}.`]);
    });
    return html("li", { class: "row" }, text, select);
  };
  return (
    cells.length > 0 &&
    card(
      "How closely each detail is guarded",
      note("Only those who are cleared for a detail's level can see it. The further down this list, the fewer they are."),
      html("dl", {}, known.flatMap((level) => [html("dt", {}, plain(level.name)), html("dd", {}, level.description)])),
      html("ul", { class: "list" }, cells.map(item)),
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
      note("Each one that you turn on keeps something about you from being looked up, whatever you allow above."),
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
      note("A receipt is signed proof of something that you allowed. Whoever holds it can ask whether it is still in force, and you can see here who asked."),
      receiptList(me.receipts, (purpose, attribute) => topicName(me, purpose, attribute)),
    )
  );
}

/** @param {Me} me */
function history(me) {
  const rows = me.history.toReversed().map((answer) => [
    answer.at ? moment(answer.at) : "Not recorded",
    topicName(me, answer.purpose, answer.attribute),
    answer.granted ? "Turned on" : "Turned off",
  ]);
  const summary = html("summary", { id: "open-history" }, `Show ${counted(rows.length, "change")}`);
  return rows.length > 0 && card("History", html("details", { id: "history" }, summary, table(["When", "Use", "Change"], rows)));
}

/**
 * `marketing.by_post` reads "Marketing: by post".
 * @param {string} name
 */
function plain(name) {
  const words = name.replaceAll(/[_-]/g, " ").replaceAll(".", ": ");
  return words.charAt(0).toUpperCase() + words.slice(1);
}

/**
 * The operator's description of a column, or else its name and its table's.
 * @param {Me} me
 * @param {string} attribute
 */
function columnName(me, attribute) {
  const described = [...me.topics, ...me.preferences.cells].find((one) => one.attribute === attribute)?.description;
  const parts = attribute.match(/"(?:[^"]|"")*"|[^.]+/g) ?? [];
  const [owner = "", column = ""] = parts.slice(-2).map((part) => part.replace(/^"|"$/g, "").replaceAll('""', '"'));
  return described || `${plain(column)} (${owner.replaceAll("_", " ")})`;
}

/**
 * @param {Me} me
 * @param {string} purposeName
 * @param {string | null} attribute
 */
function topicName(me, purposeName, attribute) {
  return attribute ? `${plain(purposeName)}, including: ${columnName(me, attribute)}` : plain(purposeName);
}
