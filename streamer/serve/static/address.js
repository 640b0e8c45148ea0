// The chosen event, subject and user are in the address, so that it can be shared.
import { make } from "./text.js";

const choices = () => new URLSearchParams(location.hash.slice(1));

export const chosen = (kind) => choices().get(kind) || undefined;
export const addressOf = (kind, name) => `#${new URLSearchParams({ [kind]: name })}`;

export function choose(kind, name) {
  const next = choices();
  next.set(kind, name);
  if (next.toString() !== choices().toString()) history.pushState(null, "", `#${next}`);
  dispatchEvent(new CustomEvent("choice", { detail: kind }));
}

export function link(kind, name, isCurrent = false, ...contents) {
  const made = make("a", { href: addressOf(kind, name), ariaCurrent: String(isCurrent) });
  made.append(...(contents.length ? contents : [make("span", { className: "name" }, name)]));
  return made;
}

// Following a link keeps the other choices.
addEventListener("click", (click) => {
  const followed = click.target.closest("a[href^='#']");
  if (!followed || click.ctrlKey || click.metaKey || click.shiftKey) return;
  click.preventDefault();
  for (const [kind, name] of new URLSearchParams(followed.hash.slice(1))) choose(kind, name);
});
