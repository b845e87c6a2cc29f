// What a hidden cell still shows of its value, in words.

/** @import { MaskedColumn, Remainder } from "./types.js" */
import { counted } from "./format.js";

/** @type {Record<Remainder["kind"], (extent: Remainder["extent"]) => string>} */
const WORDS = {
  pseudonym: () => "a code that is the same for equal values",
  "start-of": (unit) => (unit === "month" ? "its year and month" : "its year"),
  band: (width) => `its value, rounded down to a multiple of ${width}`,
  prefix: (length) => `its first ${counted(Number(length), "character")}`,
  last: (length) => `its last ${counted(Number(length), "character")}`,
  parts: () => "all but some parts of it",
  computed: () => "a value that is worked out from it",
};

/** @param {MaskedColumn} mask */
export function remainders({ shows }) {
  return shows.map(({ kind, extent }) => WORDS[kind](extent)).join(", or ");
}

/**
 * A sentence for the person, if there is a mask.
 * @param {string} when
 * @param {MaskedColumn | undefined} mask
 */
export function stillSeen(when, mask) {
  return mask && `${when}, readers may still see ${remainders(mask)}.`;
}
