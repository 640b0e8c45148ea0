// Numbers and times in words. Ids, subjects and all else that the service gives are only ever set as text.

export const element = (id) => document.getElementById(id);
export const signed = (value, digits = 2) => (+value.toFixed(digits) < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);
export const percent = (value) => `${Math.round(100 * value)}%`;
export const whole = (value) => Math.round(value).toLocaleString("en");
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
// A quiet subject expects a fraction of a message.
export const amount = (value) => (value >= 10 ? whole(value) : value.toLocaleString("en", { maximumSignificantDigits: 2 }));
export const signedAmount = (value) => (value < 0 ? "−" : "+") + amount(Math.abs(value));

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "m"]].find(([each]) => seconds % each === 0) ?? [1, "s"];
  return `${seconds / size}${unit}`;
}

export function day(seconds) {
  const date = new Date(seconds * 1000);
  const year = date.getUTCFullYear() === new Date().getUTCFullYear() ? undefined : "numeric";
  return date.toLocaleDateString("en-GB", { day: "numeric", month: "short", year, timeZone: "UTC" });
}

export function clock(seconds, withSeconds = seconds % 60 !== 0) {
  return new Date(seconds * 1000).toLocaleTimeString("en-GB", { timeStyle: withSeconds ? "medium" : "short", timeZone: "UTC" });
}

export const moment = (seconds) => `${day(seconds)}, ${clock(seconds)}`;
export const span = (start, end) => `${moment(start)} to ${day(start) === day(end) ? clock(end) : moment(end)}`;

export function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A screen reader repeats a status whenever it is set, and setting a text ends its selection.
export function say(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}
