// What a person answered for a topic, and whether processors see them.

/** @import { Overview, Person, State, Topic } from "../shared/types.js" */
import { badge, note, quoted } from "../shared/dom.js";
import { limits } from "../shared/format.js";

/** @type {Record<State, [tone: "good" | "warn" | "plain", name: string, meaning?: string]>} */
const STATES = {
  granted: ["good", "Opted in"],
  withdrawn: ["warn", "Withdrew"],
  refused: ["plain", "Refused"],
  expired: ["warn", "Expired", "the grant ran out"],
  unanswered: ["plain", "No answer"],
  unopposed: ["good", "Has not objected"],
  objected: ["warn", "Objected"],
  erased: ["plain", "Erased", "which counts as an objection"],
  required: ["good", "Required"],
};

/** @param {State} state */
export function stateBadge(state) {
  const [tone, name] = STATES[state];
  return badge(tone, name);
}

/**
 * @param {Topic} topic
 * @param {Person} person
 */
export function standing(topic, { review, topics, changeable }) {
  const { state, through } = review.standings[topic.topic] ?? { state: "unanswered", through: null };
  const other = through !== topic.topic && (topics.find((one) => one.topic === through)?.purpose ?? through);
  return [
    // A query gives no history, so it cannot tell the two apart.
    !changeable && state === "refused" ? badge("plain", "Refused or withdrew") : stateBadge(state),
    note(STATES[state][2], topic.reason, other ? ["by a no to ", quoted(other)] : [], limits(topic)),
  ];
}

/**
 * @param {Overview} overview
 * @param {Topic} topic
 * @param {Person} person
 */
export function filterState({ purposes }, topic, { admitted, changeable }) {
  if (admitted.includes(topic.topic)) {
    if (topic.attribute && !admitted.includes(topic.purpose)) return ["Hidden", note("with the row")];
    if (topic.terms) return "Admitted on terms";
    return topic.granted ? "Admitted" : badge("bad", "Admitted until reread");
  }
  if (!topic.granted) return "Hidden";
  const hasNoise = purposes.some((purpose) => purpose.name === topic.purpose && purpose.epsilon);
  if (!hasNoise)
    return [badge("warn", "Hidden"), note(changeable ? "until a reading finds their row" : "until reread")];
  const isOnlyNoise = changeable && topic.basis === "consent";
  return [badge("warn", "Withheld"), note(isOnlyNoise ? "by the purpose's noise" : "by noise, or not reread yet")];
}
