// Asking the service. A token is kept for as long as the browser's tab, and never enters an address.

const PATIENCE = 10000;

// `status` is 0 if there was no answer.
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const useToken = (token) => sessionStorage.setItem("token", token);

// A header holds bytes.
const inUtf8 = (text) => String.fromCharCode(...new TextEncoder().encode(text));

export async function get(route, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== undefined));
  const headers = hasToken() ? { Authorization: `Bearer ${inUtf8(sessionStorage.getItem("token"))}` } : {};
  let reply, body;
  try {
    reply = await fetch(`v1/${route}?${query}`, { headers, signal: AbortSignal.timeout(PATIENCE) });
    body = await reply.json();
  } catch {
    throw new Refusal(0, "the server does not answer");
  }
  if (!reply.ok) throw new Refusal(reply.status, body.error);
  return body;
}
