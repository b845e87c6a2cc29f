// Lays SQL out for reading. It changes only the space between tokens.

/**
 * @typedef {{ text: string, isAdded: boolean }} Run
 * @typedef {{ depth: number, runs: Run[] }} Line
 * @typedef {{ word: string, start: number, end: number, isSpaced: boolean, width: number }} Token
 * @typedef {{ open: Token, inner: Item[], close: Token | undefined, width: number }} Group
 * @typedef {Token | Group} Item
 */

const LINE_WIDTH = 110;
/** All but block comments, which nest. A string goes on after a line's end, so such a pair is one token. */
const TOKEN = new RegExp(
  [
    String.raw`--[^\n\r]*`,
    String.raw`[eE]'(?:[^'\\]|\\[^]|'(?:\s*\n\s*)?')*'`,
    String.raw`'(?:[^']|'(?:\s*\n\s*)?')*'`,
    String.raw`"[^"]*"`,
    String.raw`(?<tag>\$(?:[A-Za-z_\P{ASCII}][\w\P{ASCII}]*)?\$)[^]*?\k<tag>`,
    String.raw`[\w\P{ASCII}][\w$\P{ASCII}]*`,
    String.raw`[^]`,
  ].join("|"),
  "uy",
);
const CLOSERS = new Map([
  ["(", ")"],
  ["[", "]"],
  ["case", "end"],
]);
const JOIN = /^(natural|inner|left|right|full|cross|outer|join)$/;

/**
 * Whether a line may start at an item, weakest bond first, and how far in the lines after the first go.
 * @type {[(word: string, previous: string, next: string) => boolean, number][]}
 */
const BREAKS = [
  [
    (word, previous) =>
      /^(select|from|where|group|having|window|order|limit|offset|union|intersect|except)$/.test(word) &&
      !/^(distinct|within)$/.test(previous),
    0,
  ],
  [(word) => word === "when" || word === "else", 0],
  [(word) => word === "then", 1],
  [(word, previous, next) => JOIN.test(word) && !JOIN.test(previous) && (word === "join" || JOIN.test(next)), 1],
  [(_, previous) => previous === ",", 1],
  [(word) => word === "on", 1],
  [(word) => word === "or", 1],
  [(word) => word === "and", 1],
];

/**
 * @param {string} sql
 * @param {[number, number][]} additions In code points.
 * @returns {Line[]}
 */
export function layOut(sql, additions) {
  const isAdded = addedUnits(sql, additions);
  /** @type {Line[]} */
  const lines = [];
  /** @type {Line | undefined} */
  let line;
  let column = 0;

  /** @param {Token} token @param {number} depth */
  function write({ word, start, end, isSpaced }, depth) {
    if (!line) {
      lines.push((line = { depth, runs: [] }));
      column = 2 * depth;
    } else if (isSpaced) append(line.runs, " ", Boolean(line.runs.at(-1)?.isAdded && isAdded[start]));
    for (let unit = start; unit < end; unit += 1) append(line.runs, sql.charAt(unit), isAdded[unit] === 1);
    column += end - start + Number(isSpaced);
    if (word.startsWith("--")) line = undefined;
  }

  /** @param {Item[]} items @param {number} depth */
  function place(items, depth) {
    const fits = (/** @type {number} */ more) => (line ? column : 2 * depth) + more <= LINE_WIDTH;
    for (const [startsLine, indent] of fits(widthOf(items)) ? [] : BREAKS) {
      const pieces = split(items, startsLine);
      if (pieces.length === 1) continue;
      pieces.forEach((piece, index) => {
        if (index > 0) line = undefined;
        place(piece, index > 0 ? depth + indent : depth);
      });
      return;
    }
    for (const item of items) {
      if (!("inner" in item)) {
        write(item, depth);
        continue;
      }
      const isOpened = !fits(item.width) && item.width > LINE_WIDTH / 3;
      write(item.open, depth);
      if (isOpened) line = undefined;
      if (isOpened) place(item.inner, depth + 1);
      else for (const token of flat(item.inner)) write(token, depth + 1);
      if (isOpened) line = undefined;
      if (item.close) write(item.close, depth);
    }
  }

  place(grouped(tokensOf(sql)), 0);
  return lines;
}

/**
 * One flag for each UTF-16 unit.
 * @param {string} sql
 * @param {[number, number][]} additions
 */
function addedUnits(sql, additions) {
  let units = 0;
  const starts = [0, ...Array.from(sql, (character) => (units += character.length))];
  const flags = new Uint8Array(sql.length);
  for (const [start, end] of additions) flags.fill(1, starts[start], starts[end]);
  return flags;
}

/** @param {string} sql */
function tokensOf(sql) {
  /** @type {Token[]} */
  const tokens = [];
  for (let start = 0, end = 0; start < sql.length; start = end) {
    TOKEN.lastIndex = start;
    end = sql.startsWith("/*", start) ? commentEnd(sql, start) : start + (TOKEN.exec(sql)?.[0].length ?? 1);
    const text = sql.slice(start, end);
    if (/^[ \t\n\r\f\v]$/.test(text)) continue;
    const previous = tokens.at(-1);
    const isSpaced = previous !== undefined && previous.end < start;
    // After a dot, a keyword is a name.
    const word = previous?.word === "." && /^\w/.test(text) ? "" : text.toLowerCase();
    tokens.push({ word, start, end, isSpaced, width: text.length + Number(isSpaced) });
  }
  return tokens;
}

/**
 * @param {string} sql
 * @param {number} start
 */
function commentEnd(sql, start) {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = start;
  for (let depth = 0, mark; (mark = marks.exec(sql));) {
    depth += mark[0] === "/*" ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return sql.length;
}

/** @param {Token[]} tokens */
function grouped(tokens) {
  const rest = tokens.toReversed();
  /** @param {string} [closer] @returns {Item[]} */
  function until(closer) {
    const items = [];
    for (let open; rest.at(-1)?.word !== closer && (open = rest.pop());) {
      const inner = CLOSERS.has(open.word) && until(CLOSERS.get(open.word));
      const close = inner ? rest.pop() : undefined;
      items.push(inner ? { open, inner, close, width: open.width + widthOf(inner) + (close?.width ?? 0) } : open);
    }
    return items;
  }
  return until();
}

/**
 * @param {Item[]} items
 * @param {(word: string, previous: string, next: string) => boolean} startsLine
 */
function split(items, startsLine) {
  const word = (/** @type {Item | undefined} */ item) => (item && "word" in item ? item.word : "");
  /** @type {Item[][]} */
  const pieces = [[]];
  items.forEach((item, at) => {
    if (at > 0 && startsLine(word(item), word(items[at - 1]), word(items[at + 1]))) pieces.push([]);
    pieces.at(-1)?.push(item);
  });
  return pieces;
}

/**
 * @param {Item[]} items
 * @returns {Token[]}
 */
function flat(items) {
  return items.flatMap((item) => ("inner" in item ? [item.open, ...flat(item.inner), item.close ?? []].flat() : item));
}

/** @param {Item[]} items */
function widthOf(items) {
  return items.reduce((sum, item) => sum + item.width, 0);
}

/**
 * @param {Run[]} runs
 * @param {string} text
 * @param {boolean} isAdded
 */
function append(runs, text, isAdded) {
  const last = runs.at(-1);
  if (last?.isAdded === isAdded) last.text += text;
  else runs.push({ text, isAdded });
}
