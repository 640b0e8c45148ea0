// The page as a whole, read again every second. A panel that cannot be read keeps its figures, and says that they are old.
import { chosen } from "./address.js";
import { get, hasToken, Refusal, useToken } from "./api.js";
import { latestWindows, showCrowd } from "./crowd.js";
import { latestEvents, showEvents } from "./events.js";
import { showAccuracy, showOpinions } from "./history.js";
import { latestSubjects, showOneSubject, showSubjects } from "./subjects.js";
import { counted, element, make, moment, percent, say, whole } from "./text.js";
import { showRanking, showUser } from "./users.js";

const PAUSE = 1000;
const PANELS = {
  happened: showEvents,
  "crowd-volume": (sources) => showCrowd("volume", sources),
  "crowd-mood": (sources) => showCrowd("mood", sources),
  "subject-list": showSubjects,
  "one-subject": showOneSubject,
  rankings: showRanking,
  "one-user": showUser,
  opinions: showOpinions,
  accuracy: showAccuracy,
};
const PLACES = { event: "event", subject: "one-subject", user: "one-user" };
let sources; // the last status that was read, and promises of what goes with it
let isOld = false;

function warn(id, text) {
  element(id).querySelector(":scope > .warning")?.remove();
  if (text) element(id).prepend(make("p", { className: "warning" }, text));
}

function showState(state, notice) {
  say("state", state);
  element("state").classList.toggle("bad", state !== "current");
  element("notice").hidden = !notice;
  say("notice", notice);
}

function showFacts(status, { namespace, replay }) {
  const model = status.model === "prior" ? "the first model is awaited" : `model ${status.model}`;
  const time = status.as_of ? `As of ${moment(Math.floor(status.as_of))}` : "No message yet";
  say("facts", `${time} · ${counted(status.users, "user")} · ${counted(status.messages, "message")} · ${model} · namespace ${namespace}`);
  const hints = [status.hint, status.model_error && `the active model is not served: ${status.model_error}`].filter(Boolean);
  element("hint").hidden = !hints.length;
  say("hint", `Note: ${hints.join("; ")}.`);
  element("replay").hidden = !replay;
  if (!replay) return;
  const done = (element("progress").value = status.messages / replay.messages);
  const end = `at ${moment(Math.floor(replay.ends_at))}`;
  say("played", replay.ended ? `The replay has ended, ${end}.` : `Replaying: ${percent(done)} of ${whole(replay.messages)} messages. The file ends ${end}.`);
}

async function showPanels() {
  const old = isOld ? `Old figures, from ${moment(Math.floor(sources.status.as_of))}` : "";
  const shown = Object.entries(PANELS).map(async ([id, show]) => {
    try {
      await show(sources);
      warn(id, old);
    } catch (error) {
      if (!(error instanceof Refusal)) reportError(error);
      warn(id, old || `This cannot be brought up to date: ${error.message}`);
    }
  });
  await Promise.all(shown);
}

async function read() {
  const [status, about] = await Promise.all([get("status"), get("about")]);
  const events = latestEvents();
  sources = { status, events, summary: get("summary"), crowdWindows: latestWindows(""), subjects: latestSubjects(events), history: get("history") };
  Promise.allSettled(Object.values(sources)); // each panel reports the faults of what it needs
  isOld = status.state !== "current";
  showState(status.state, isOld ? `These figures are old, because ${status.cause ?? `the service is ${status.state}`}.` : "");
  showFacts(status, about);
  element("login").hidden = true;
  element("panels").hidden = false;
}

function showFault(error) {
  if (!(error instanceof Refusal)) reportError(error);
  isOld = true;
  element("login").hidden = error.status !== 401;
  if (error.status === 401) showState("locked", hasToken() ? "The server does not accept this token." : "This server needs a token.");
  else if (sources) showState("offline", `These figures are old, because ${error.message}.`);
  else showState("waiting", `There is nothing to show yet: ${error.message}`);
}

function reveal(kind) {
  element(PLACES[kind])?.scrollIntoView({ block: "nearest" });
}

async function refresh() {
  const isFirst = !sources;
  await read().catch(showFault);
  if (!sources) return;
  await showPanels();
  if (isFirst) reveal(Object.keys(PLACES).find(chosen));
}

async function keepFresh() {
  if (!document.hidden || !sources) await refresh();
  setTimeout(keepFresh, PAUSE);
}

for (const name of ["choice", "popstate", "change", "resize"]) {
  addEventListener(name, ({ detail }) => sources && showPanels().then(() => reveal(detail)));
}
element("login").addEventListener("submit", (submit) => {
  submit.preventDefault();
  useToken(element("token").value.trim());
  element("token").value = "";
  refresh();
});
keepFresh();
