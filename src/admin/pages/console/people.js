// One person: their consent and its history, with withdrawal.

/** @import { Answer, Overview, Person, Topic } from "../shared/types.js" */
import { announce, badge, card, html, note, quoted, show, table } from "../shared/dom.js";
import { keyText, limits, moment } from "../shared/format.js";
import { receiptList } from "../shared/receipts.js";
import { withdrawable } from "../shared/topics.js";
import { may } from "./caller.js";
import { api, button, byPurpose, confirmed, field, form, select, topicLabel } from "./controls.js";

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
    /** @type {Answer[]} */
    const answers = person.changeable ? (await api.get("consents", who)).history : [];
    if (turn !== latest) return;
    const reopen = async () => turn === latest && open(who);
    show(
      result,
      consent(person, reopen),
      overview.has_preference_page && may("links") && link(person),
      protections(person),
      receipts(person),
      history(answers),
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
 * @param {Person} person
 * @param {() => Promise<unknown>} reopen
 */
function consent(person, reopen) {
  const { subject, key } = person;
  const withdraw = (/** @type {Topic[]} */ topics, /** @type {string} */ what) => async () => {
    if (
      !(await confirmed(
        `Withdraw ${what}?`,
        "It takes effect at once, on every proxy. The console cannot grant consent again.",
        "Withdraw",
      ))
    )
      return;
    await api.post(
      "consents",
      topics.map(({ purpose, attribute }) => ({ subject, key, purpose, attribute, granted: false, source: "console" })),
    );
    await reopen();
    document.getElementById("person")?.focus();
    announce(`Withdrew ${what}.`);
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
      button(`withdraw-${index}`, "Withdraw", withdraw([topic], name), `Withdraw ${name}`);
    const state = [standing(topic), note(limits(topic))];
    return [topicLabel(topic), state, filterState(topic, person), ...(person.changeable ? [action] : [])];
  });
  const roots = withdrawable(person.topics);
  const hasRequired = person.topics.some((topic) => topic.basis === "required");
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
    table(["Purpose", "Consent", "Filter", ...(person.changeable ? ["#Action"] : [])], rows),
    html(
      "div",
      {},
      person.changeable
        ? may("record") &&
            roots.length > 0 &&
            button("withdraw-all", "Withdraw everything", withdraw(roots, everything))
        : may("operate") && button("reread", "Reread this person", reread),
    ),
  );
}

/** @param {Topic} topic */
function standing({ basis, granted, reason }) {
  if (basis === "required") return html("span", { title: reason ?? undefined }, badge("good", "Required"));
  if (basis === "opt-out") return granted ? badge("good", "Has not objected") : badge("plain", "Objected, or erased");
  return granted ? badge("good", "Opted in") : badge("plain", "Not opted in");
}

/**
 * @param {Topic} topic
 * @param {Person} person
 */
function filterState(topic, person) {
  if (topic.terms && person.admitted.includes(topic.topic)) return "Admitted on terms";
  if (person.admitted.includes(topic.topic)) return topic.granted ? "Admitted" : badge("bad", "Admitted until reread");
  if (!topic.granted) return "Hidden";
  if (topic.basis === "required") return [badge("warn", "Hidden"), note("until a reading finds their row")];
  return [
    badge("warn", "Withheld"),
    note(person.changeable && topic.basis === "consent" ? "by the purpose's noise" : "by noise, or not reread yet"),
  ];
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
function protections({ preferences: { levels, cells }, constraints, mask_conditions }) {
  const name = (/** @type {number} */ level) => levels[level - 1]?.name ?? String(level);
  const levelRows = cells.map((cell) => [
    cell.attribute,
    name(cell.level),
    cell.locked ? "locked" : name(cell.default),
  ]);
  const constraintRows = constraints.map((rule) => [
    rule.name,
    rule.description,
    rule.active ? badge("good", "Chosen") : badge("plain", "Not chosen"),
  ]);
  const conditionRows = mask_conditions.offered.map((condition) => [
    condition.name,
    `${condition.table}: ${condition.shows.join(", ")}`,
    condition.active ? badge("good", "Chosen") : badge("plain", "Not chosen"),
  ]);
  return [
    cells.length > 0 && card("Levels", table(["Column", "Level", "Default"], levelRows)),
    conditionRows.length > 0 && card("Conditions", table(["Name", "Shows", "State"], conditionRows)),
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

/** @param {Answer[]} answers */
function history(answers) {
  const rows = answers
    .toReversed()
    .map((answer) => [
      answer.at ? moment(answer.at, "medium") : "undated",
      topicLabel(answer),
      [answer.granted ? badge("good", "Granted") : badge("plain", "Refused"), note(limits(answer))],
      answer.source,
      answer.notice,
    ]);
  return rows.length > 0 && card("History", table(["When", "Purpose", "Answer", "Source", "Notice"], rows));
}
