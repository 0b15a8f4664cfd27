// What every part of the page needs.

export const byId = (id) => document.getElementById(id);

// Strings become text nodes, so nothing that a run says is ever read as markup.
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const PATIENCE_MS = 15000;

export const get = (path, options) =>
  fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });

export async function ask(path, options) {
  const answer = await get(path, options);
  const body = await answer.json();
  if (!answer.ok) throw new Error(body.error);
  return body;
}

export async function repeat(work, pauseMs, onFailure = console.warn) {
  for (;;) {
    await work().catch(onFailure);
    await new Promise((wake) => setTimeout(wake, pauseMs));
  }
}
