// Getting the service's records, and showing them. User ids, subjects and all else in them are only ever set as text.

export const element = (id) => document.getElementById(id);
export const signed = (value, digits = 3) => (+value.toFixed(digits) < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);
export const percent = (value) => `${(100 * value).toFixed(1)}%`;
export const whole = (value) => Math.round(value).toLocaleString("en");

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "m"]].find(([each]) => seconds % each === 0) ?? [1, "s"];
  return `${seconds / size}${unit}`;
}

// A cell is a text or an element. One that has not changed is left alone, so that a button keeps its focus.
export function fill(id, header, rows) {
  const table = element(id);
  const lines = rows.length ? [header, ...rows] : [];
  while (table.rows.length > lines.length) table.deleteRow(-1);
  lines.forEach((contents, line) => {
    const row = table.rows[line] ?? table.insertRow();
    contents.forEach((content, column) => {
      const cell = row.cells[column] ?? row.appendChild(document.createElement(line ? "td" : "th"));
      const node = typeof content === "string" ? document.createTextNode(content) : content;
      if (!node.isEqualNode(cell.firstChild)) cell.replaceChildren(node);
    });
  });
}

export async function get(path, id) {
  const query = id === undefined ? "" : `?id=${encodeURIComponent(id)}`;
  const reply = await fetch(path + query, { signal: AbortSignal.timeout(10000) });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}
