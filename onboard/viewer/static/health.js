// The run's state, its stages, and the filter budget.

import { ask, byId, element } from "./page.js";

const SILENCE_S = 30;
const TONES = { live: "good", silent: "bad", failed: "bad", killed: "bad", aborted: "bad" };
let budget = null;
let refusal = "";

function say(id, text, tone = "") {
  Object.assign(byId(id), { textContent: text, className: tone });
}

export function showLostViewer() {
  say("state", "No connection", "bad");
  byId("budget").disabled = true;
}

export function showHealth(health) {
  const { flight_s, pulses_in, pulses_lost, warnings } = health;
  document.title = `${health.name} – onboard`;
  say("name", health.name);
  say("state", ...state(health));
  say("flown", `${Math.floor(flight_s / 60)}:${String(Math.floor(flight_s % 60)).padStart(2, "0")}`);
  const lost = (100 * pulses_lost) / pulses_in;
  if (pulses_lost) say("lost", lost < 0.1 ? "< 0.1 %" : `${lost.toFixed(1)} %`, "bad");
  else say("lost", "none");
  byId("stages").replaceChildren(...health.stages.map(row));
  byId("warnings").replaceChildren(...warnings.map((text) => element("li", {}, text)));
  showBudget(health);
}

function state({ state, files_waiting, heard_ago_s }) {
  const isDue = state === "live" || files_waiting;
  if (isDue && heard_ago_s > SILENCE_S) return [`No signal for ${heard_ago_s} s`, "bad"];
  const word = state.replace(/^./, (letter) => letter.toUpperCase());
  return [files_waiting ? `${word}, ${files_waiting} to come` : word, TONES[state]];
}

function row({ name, state, cpu_percent, resident_mib, queue_percent }) {
  const cells = [name, state, `${cpu_percent}%`, resident_mib, `${queue_percent}%`];
  return element("tr", { className: state }, ...cells.map((text) => element("td", {}, text)));
}

function showBudget(health) {
  budget = Number.isInteger(health.filters_asked) ? health.filters_asked : health.filters;
  say("filters", budget || "–");
  byId("budget").disabled = health.filters_asked === null;
  byId("fewer").disabled = budget <= 1;
  byId("auto").setAttribute("aria-pressed", health.filters_asked === "auto");
  if (health.files_waiting !== null) say("budget-note", "Behind a link: use onboard set.");
  else if (health.filters_asked === null) say("budget-note", "Can be changed only on a live run.");
  else if (refusal) say("budget-note", refusal, "bad");
  else say("budget-note", `${health.filters} in use. More are sharper, and take more CPU.`);
}

async function setBudget(filters) {
  const headers = { "Content-Type": "application/json" };
  refusal = "";
  try {
    showHealth(await ask("budget", { method: "POST", headers, body: JSON.stringify({ filters }) }));
  } catch (error) {
    say("budget-note", (refusal = error.message), "bad");
  }
}

byId("fewer").onclick = () => setBudget(--budget);
byId("more").onclick = () => setBudget(++budget);
byId("auto").onclick = () => setBudget("auto");
