// Numbers and times as people read them.

/** @import { Terms } from "./types.js" */
import { html, quoted } from "./dom.js";

/** @param {number} count */
export function whole(count) {
  return count.toLocaleString("en");
}

/** @param {number} share */
export function percent(share) {
  if (share > 0 && share < 0.0005) return "under 0.1%";
  if (share < 1 && share > 0.9995) return "over 99.9%";
  return share.toLocaleString("en", { style: "percent", maximumFractionDigits: 1 });
}

/**
 * @param {number} count
 * @param {string} one
 */
export function counted(count, one, many = `${one}s`) {
  return `${whole(count)} ${count === 1 ? one : many}`;
}

/** @param {number} size */
export function bytes(size) {
  if (size < 1024) return `${size} B`;
  return size < 1024 ** 2 ? `${(size / 1024).toFixed(1)} KiB` : `${(size / 1024 ** 2).toFixed(1)} MiB`;
}

/**
 * In the reader's own time zone.
 * @param {string} time
 * @param {"short" | "medium"} timeStyle
 */
export function moment(time, timeStyle = "short") {
  return html("time", { datetime: time }, new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle }));
}

/** @param {string} time */
export function ago(time) {
  const seconds = Math.max(0, (Date.now() - Date.parse(time)) / 1000);
  /** @type {[string, number][]} */
  const units = [
    ["day", 86400],
    ["hour", 3600],
    ["minute", 60],
  ];
  const [unit, length] = units.find(([, least]) => seconds >= least) ?? ["second", 1];
  return html("time", { datetime: time, title: time }, `${counted(Math.floor(seconds / length), unit)} ago`);
}

/**
 * What narrows a grant, as clauses of one sentence. It is empty if nothing does.
 * @param {{ expires_at: string | null, terms: Terms | null }} grant
 */
export function limits({ expires_at, terms }) {
  const { from, until, processors, max_rows, share, samples, samples_for = {} } = terms ?? {};
  const [end] = [expires_at, until]
    .filter((time) => typeof time === "string")
    .toSorted((a, b) => Date.parse(a) - Date.parse(b));
  const clauses = [
    from && ["from ", moment(from)],
    end && ["until ", moment(end)],
    processors && (processors.length > 0 ? ["only for ", quoted(processors.join(", "))] : ["for nobody"]),
    samples && ["only the records that count as ", quoted(samples.join(" and "))],
    ...Object.entries(samples_for).map(
      ([processor, own]) =>
        own.length > 0 && ["for ", quoted(processor), " only the records that count as ", quoted(own.join(" and "))],
    ),
    share !== undefined && [`a random ${percent(share)} of the records`],
    max_rows !== undefined && [`at most ${counted(max_rows, "record")} of each kind`],
  ];
  return clauses
    .filter((clause) => Array.isArray(clause))
    .flatMap((clause, index) => (index > 0 ? ["; ", ...clause] : clause));
}

/**
 * A key as it is typed. That of several columns is a JSON array.
 * @param {string | (string | number)[]} key
 */
export function keyText(key) {
  return Array.isArray(key) ? `[${key.map((part) => JSON.stringify(part)).join(", ")}]` : key;
}
