// Names from the configuration, as words for someone who has never heard of a database.

/** @import { Me } from "../shared/types.js" */

/**
 * `marketing.by_post` reads "Marketing: by post".
 * @param {string} name
 */
export function plain(name) {
  const words = name.replaceAll(/[_-]/g, " ").replaceAll(".", ": ");
  return words.charAt(0).toUpperCase() + words.slice(1);
}

/**
 * The operator's description of a column, or else its name and its table's.
 * @param {Me} me
 * @param {string} attribute
 */
export function columnName(me, attribute) {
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
export function topicName(me, purposeName, attribute) {
  return attribute ? `${plain(purposeName)}, including: ${columnName(me, attribute)}` : plain(purposeName);
}
