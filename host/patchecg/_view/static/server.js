// Asking the server. The key is in the address's fragment, which a browser sends to no server and shows to no site.

export const key = location.hash.slice(1).split("&")[0];
export const element = (id) => document.getElementById(id);

// A server that hangs must not pass for a live one, so a request may have a time limit.
export function ask(path, { method = "GET", body, limitMs } = {}) {
  const signal = limitMs && AbortSignal.timeout(limitMs);
  return fetch(path, { method, body: body && JSON.stringify(body), signal, headers: { "X-Patchecg-Key": key } });
}

export function write(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text; // or a screen reader says it again
}
