// One person: their consent and its history, with withdrawal.

/** @import { Overview, Person, Topic } from "../shared/types.js" */
import { announce, badge, card, html, note, quoted, show, table } from "../shared/dom.js";
import { keyText, limits, moment } from "../shared/format.js";
import { remainders } from "../shared/masks.js";
import { receiptList } from "../shared/receipts.js";
import { withdrawable } from "../shared/topics.js";
import { may } from "./caller.js";
import { api, button, byPurpose, confirmed, dotted, field, form, select, topicLabel } from "./controls.js";
import { personData } from "./person-data.js";
import { filterState, standing, stateBadge } from "./standing.js";

/** @param {Overview} overview */
export function people(overview) {
  const kind = select(
    "person-subject",
    overview.subjects.map((one) => one.name),
  );
  const key = html("input", { id: "person-key", required: true, autocomplete: "off", spellcheck: "false" });
  const result = html("div");
  let latest = 0;

  /** @param {{ subject: string, key: string }} who */
  async function open(who) {
    const turn = ++latest;
    /** @type {Person} */
    const person = await api.get("person", who);
    if (turn !== latest) return;
    const reopen = async () => turn === latest && open(who);
    show(
      result,
      consent(overview, person, reopen),
      overview.has_preference_page && may("links") && link(person),
      protections(person),
      receipts(person),
      history(person),
      personData(person, who, reopen),
    );
  }

  const find = () => {
    // The last person must not stay under a key that is not theirs.
    show(result);
    return open({ subject: kind.value, key: key.value });
  };
  return html(
    "div",
    { class: "stack" },
    card("Find a person", form("Find", find, field("Kind of person", kind), field("Key", key))),
    result,
  );
}

/**
 * @param {Overview} overview
 * @param {Person} person
 * @param {() => Promise<unknown>} reopen
 */
function consent(overview, person, reopen) {
  const { subject, key } = person;
  const withdraw =
    (/** @type {Topic[]} */ topics, /** @type {string} */ what, isObjection = false) =>
    async () => {
      const consequence = note("It takes effect at once, on every proxy. The console cannot undo it.");
      const [question, yes] = isObjection ? [`Object to ${what}?`, "Object"] : [`Withdraw ${what}?`, "Withdraw"];
      if (!(await confirmed(question, consequence, yes))) return;
      await api.post(
        "consents",
        topics.map(({ purpose, attribute }) => ({
          subject,
          key,
          purpose,
          attribute,
          granted: false,
          source: "console",
        })),
      );
      await reopen();
      document.getElementById("person")?.focus();
      announce(isObjection ? `Recorded an objection to ${what}.` : `Withdrew ${what}.`);
    };
  const reread = async () => {
    await api.post("refresh", { subject, key });
    await reopen();
    announce("The filters now follow this person's rows.");
  };
  const rows = byPurpose(person.topics).map((topic, index) => {
    const name = topic.attribute ? `${topic.purpose} for ${topic.attribute}` : topic.purpose;
    const action =
      may("record") &&
      topic.granted &&
      topic.basis !== "required" &&
      (topic.basis === "opt-out"
        ? button(`withdraw-${index}`, "Object", withdraw([topic], name, true), `Object to ${name}`)
        : button(`withdraw-${index}`, "Withdraw", withdraw([topic], name), `Withdraw ${name}`));
    const cells = [topicLabel(topic), standing(topic, person), filterState(overview, topic, person)];
    return person.changeable ? [...cells, action] : cells;
  });
  const roots = withdrawable(person.topics);
  const hasRequired = person.topics.some((topic) => topic.basis === "required");
  const topicsOfKind = overview.subjects.find((kind) => kind.name === subject)?.topics ?? [];
  const readsRows = !person.changeable || topicsOfKind.some(({ bases }) => bases.some((basis) => basis !== "consent"));
  const everything = hasRequired ? "everything that is not required" : "everything";
  return card(
    html("span", { id: "person", tabindex: -1 }, quoted(subject), " ", quoted(keyText(key))),
    !person.changeable &&
      html(
        "p",
        { class: "notice" },
        html("strong", {}, "This consent cannot be changed here. "),
        "It comes from a consent_query. Change it in your own tables, then reread it.",
      ),
    person.changeable && person.history.length === 0 && note("The ledger holds nothing for this key."),
    table(["Purpose", "Standing", "Filter", ...(person.changeable ? ["#Action"] : [])], rows),
    html(
      "div",
      { class: "controls" },
      person.changeable &&
        may("record") &&
        roots.length > 0 &&
        button("withdraw-all", "Withdraw everything", withdraw(roots, everything)),
      readsRows && may("operate") && button("reread", "Reread this person", reread),
    ),
  );
}

/** @param {Person} person */
function link({ subject, key }) {
  const place = html("div", { hidden: true });
  const make = async () => {
    const { url, expires_at } = await api.post("links", { subject, key });
    const text = html("input", { id: "link", readonly: true, value: url });
    place.hidden = false;
    show(
      place,
      field("Link", text, true),
      note("It works until ", moment(expires_at), ". Whoever has it acts as this person."),
    );
    text.select();
    text.focus();
  };
  return card(
    "Preference page",
    html(
      "div",
      { class: "row" },
      note("The person can see and change their own choices through a link."),
      button("make-link", "Make a link", make),
    ),
    place,
  );
}

/** @param {Person} person */
function protections({ preferences: { levels, cells }, constraints, mask_conditions, masks }) {
  const name = (/** @type {number} */ level) => levels[level - 1]?.name ?? String(level);
  const levelRows = cells.map((cell) => [
    dotted(cell.attribute),
    name(cell.level),
    cell.locked ? "locked" : name(cell.default),
  ]);
  const constraintRows = constraints.map((rule) => [
    rule.name,
    rule.description,
    rule.active ? badge("good", "Chosen") : badge("plain", "Not chosen"),
  ]);
  const { offered, lapsed } = mask_conditions;
  const lapse = () => [badge("warn", "Lapsed"), note("chosen before it was changed or removed, so it shows nothing")];
  const conditionRows = [
    ...offered.map((condition) => [
      condition.name,
      `${condition.table}: ${condition.shows.join(", ")}`,
      condition.active
        ? badge("good", "Chosen")
        : lapsed.includes(condition.name)
          ? lapse()
          : badge("plain", "Not chosen"),
    ]),
    ...lapsed
      .filter((gone) => !offered.some((condition) => condition.name === gone))
      .map((gone) => [gone, "", lapse()]),
  ];
  const maskRows = masks.map((mask) => [dotted(mask.attribute), remainders(mask)]);
  return [
    cells.length > 0 && card("Levels", table(["Column", "Level", "Default"], levelRows)),
    conditionRows.length > 0 && card("Conditions", table(["Name", "Shows", "State"], conditionRows)),
    masks.length > 0 && card("Masks", table(["Column", "A hidden cell can show"], maskRows)),
    constraints.length > 0 && card("Constraints", table(["Name", "Description", "State"], constraintRows)),
  ];
}

/** @param {Person} person */
function receipts(person) {
  return (
    person.receipts.length > 0 &&
    card(
      "Receipts",
      receiptList(person.receipts, (purpose, attribute) => (attribute ? `${purpose} for ${attribute}` : purpose)),
    )
  );
}

/** @param {Person} person */
function history({ history: answers, review }) {
  const rows = answers.map((answer, index) => {
    const notes = review.history_notes[index];
    return [
      answer.at ? moment(answer.at, "medium") : "undated",
      topicLabel(answer),
      [notes && stateBadge(notes.state), note(limits(answer))],
      notes?.source,
      notes?.notice,
    ];
  });
  return (
    rows.length > 0 && card("History", table(["When", "Purpose", "Answer", "Source", "Notice"], rows.toReversed()))
  );
}
