// Lists and tables that change in place. They hold still under the pointer and the focus, and are one tab stop each.
import { element, make } from "./text.js";

const STEPS = { ArrowDown: 1, ArrowUp: -1, Home: -Infinity, End: Infinity };

export const isInUse = (list) => list.matches(":hover, :has(:focus-visible)");

// Makes `old` equal to `fresh`, and keeps its elements, which may have the focus or be half clicked.
function update(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
  for (const { name, value } of fresh.attributes ?? []) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const children = [...fresh.childNodes];
  while (old.childNodes.length > children.length) old.lastChild.remove();
  children.forEach((child, i) => (old.childNodes[i] ? update(old.childNodes[i], child) : old.append(child)));
}

// An element that is moved loses the focus, so the others are moved around that one.
function arrange(list, rows) {
  for (const row of [...list.children]) if (!rows.includes(row)) row.remove();
  if (rows.every((row, i) => row === list.children[i])) return;
  const focused = rows.findIndex((row) => row.contains(document.activeElement));
  if (focused < 0) return list.append(...rows);
  rows[focused].before(...rows.slice(0, focused));
  rows[focused].after(...rows.slice(focused + 1));
}

function keepOneTabStop(list) {
  const links = [...list.querySelectorAll("a")];
  const stop = links.find((each) => each === document.activeElement) ?? links.find((each) => each.ariaCurrent === "true");
  for (const each of links) each.tabIndex = each === (stop ?? links[0]) ? 0 : -1;
  list.onkeydown = (press) => {
    if (!(press.key in STEPS)) return;
    press.preventDefault();
    const place = links.indexOf(document.activeElement) + STEPS[press.key];
    links[Math.max(0, Math.min(place, links.length - 1))].focus();
    keepOneTabStop(list);
  };
}

// `rows` are pairs of a key and an element. `view` names what they show: with a new one, nothing is held.
// Returns how many new rows are held back.
export function showRows(list, rows, view = "") {
  const old = new Map([...list.children].map((row) => [row.key, row]));
  const isHeld = old.size > 0 && list.view === view && isInUse(list);
  for (const [key, row] of rows) if (old.has(key)) update(old.get(key), row);
  if (!isHeld) arrange(list, rows.map(([key, row]) => old.get(key) ?? Object.assign(row, { key })));
  list.view = view;
  keepOneTabStop(list);
  return isHeld ? rows.filter(([key]) => !old.has(key)).length : 0;
}

// A cell is a text or an element. The first one's text is the row's key.
export function fill(id, header, rows, view = "") {
  const table = element(id);
  const line = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
  update(table.createTHead(), make("thead", {}, ...(rows.length ? [line("th", header)] : [])));
  const keyed = rows.map((cells) => [cells[0].textContent ?? cells[0], line("td", cells)]);
  showRows(table.tBodies[0] ?? table.createTBody(), keyed, rows.length ? view : null);
}
