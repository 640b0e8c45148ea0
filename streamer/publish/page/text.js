// User ids, subjects and all else from the service are only ever set as text.

export const element = (id) => document.getElementById(id);
export const signed = (value) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(3);
export const percent = (value) => `${(100 * value).toFixed(1)}%`;
export const whole = (value) => Math.round(value).toLocaleString("en");

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "m"]].find(([each]) => seconds % each === 0) ?? [1, "s"];
  return `${seconds / size}${unit}`;
}

// A cell is a text or an element.
export function fill(id, header, rows) {
  const table = element(id);
  const addRow = (kind, cells) => {
    const row = table.insertRow();
    for (const content of cells) row.appendChild(document.createElement(kind)).append(content);
  };
  table.replaceChildren();
  if (rows.length) addRow("th", header);
  for (const row of rows) addRow("td", row);
}
