// The purposes, each with its columns and the purposes below it.

/** @import { Me, Topic } from "../shared/types.js" */
/** @import { Child } from "../shared/dom.js" */
/** @import { Save } from "./sections.js" */
import { badge, card, html, note, quoted } from "../shared/dom.js";
import { limits } from "../shared/format.js";
import { stillSeen } from "../shared/masks.js";
import { withdrawable } from "../shared/topics.js";
import { columnName, plain, topicName } from "./names.js";
import { toggle } from "./toggle.js";

/**
 * @param {Me} me
 * @param {Save} save
 */
export function purposes(me, save) {
  const roots = me.topics.filter((topic) => !topic.parent);
  const optional = withdrawable(me.topics).map((topic) => topic.topic);
  const hasRequired = me.topics.some((topic) => topic.basis === "required");
  const withdrawAll = () =>
    save("me/consents", { topics: optional, granted: false }, () => [
      hasRequired ? "Saved. All uses are off, except the required ones." : "Saved. All uses are off.",
    ]);
  const holder = quoted(me.organization ?? "the organization that sent you this link");
  return card(
    "What your data may be used for",
    me.changeable
      ? note(
          "Turn a use off, and your data is left out when it is next read for that use. That does not delete it, or take back copies that were already made. Each change is saved at once, and you can change your mind at any time.",
        )
      : html(
          "p",
          { class: "notice" },
          html("strong", {}, "These choices cannot be changed here. "),
          "To change them, go to where you made them, or contact ",
          holder,
          ".",
        ),
    me.topics.some((topic) => isSignalled(me, topic)) &&
      html(
        "p",
        { id: "signal", class: "notice" },
        html("strong", {}, "Your browser sends Global Privacy Control. "),
        me.changeable ? "The uses that it covers are turned off." : "This page cannot record that for you.",
      ),
    html(
      "ul",
      { class: "list" },
      roots.filter((root) => !root.attribute).map((root) => purpose(me, root, save)),
    ),
    me.changeable &&
      optional.length > 0 &&
      html(
        "div",
        {},
        html(
          "button",
          { id: "withdraw-all", type: "button", click: withdrawAll },
          hasRequired ? "Turn all optional uses off" : "Turn all uses off",
        ),
      ),
  );
}

/**
 * @param {Me} me
 * @param {Topic} topic
 */
function isSignalled(me, topic) {
  return me.global_privacy_control && topic.global_privacy_control;
}

/**
 * What the basis means for the person, unless it is consent.
 * @param {Me} me
 * @param {Topic} topic
 */
function basis(me, topic) {
  if (topic.basis === "required") return ["This use is required, and cannot be turned off. ", topic.reason];
  if (me.changeable && isSignalled(me, topic)) return ["Turned off by your browser's Global Privacy Control."];
  return (
    topic.basis === "opt-out" && topic.granted && ["This use is on unless you object, which you can do at any time."]
  );
}

/**
 * @param {Me} me
 * @param {Topic} topic
 * @param {Save} save
 * @returns {HTMLElement}
 */
function purpose(me, topic, save) {
  const cells = me.topics.filter((other) => other.attribute && other.purpose === topic.purpose);
  const parts = me.topics.filter((other) => !other.attribute && other.parent === topic.topic);
  const isPartly =
    !topic.granted &&
    me.topics.some((other) => !other.attribute && other.granted && other.topic.startsWith(`${topic.topic}.`));
  const cell = (/** @type {Topic} */ one) =>
    html(
      "li",
      {},
      consent(
        me,
        one,
        save,
        ["Including: ", quoted(columnName(me, one.attribute ?? ""))],
        [
          one.granted && !topic.granted && !isPartly && "Has no effect while this use is off. ",
          stillSeen(
            "With this off",
            me.masks.find((mask) => mask.attribute === one.attribute),
          ),
        ],
      ),
    );
  const below = [...cells.map(cell), ...parts.map((part) => purpose(me, part, save))];
  return html(
    "li",
    {},
    consent(me, topic, save, plain(topic.purpose), [
      topic.description,
      isPartly && " Parts of this are on: see below.",
    ]),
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
  const standing = basis(me, topic);
  const details = [
    ...[about].flat(),
    standing && html("span", { class: "basis" }, standing),
    narrowed.length > 0 &&
      html("span", { class: "limits" }, "Limited: ", narrowed, ". Turning it off and on again can lift these limits."),
  ];
  const isRequired = topic.basis === "required";
  if (!me.changeable || isRequired || isSignalled(me, topic)) {
    const state = topic.granted ? badge("good", isRequired ? "Required" : "On") : badge("plain", "Off");
    return html("div", { class: "row" }, html("div", {}, html("span", { class: "name" }, label), note(details)), state);
  }
  const name = topicName(me, topic.purpose, topic.attribute);
  const change = (/** @type {boolean} */ granted) =>
    save("me/consents", { topics: [topic.topic], granted }, (after) =>
      after.topics.some((other) => other.topic === topic.topic && other.granted === granted)
        ? [`Saved. ${name} is ${granted ? "on" : "off"}.`]
        : [
            `${name} stays ${granted ? "off" : "on"}, because of another choice of yours that this page cannot change.`,
            true,
          ],
    );
  return toggle(`topic-${me.topics.indexOf(topic)}`, name, label, details, topic.granted, change);
}
