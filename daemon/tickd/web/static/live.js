// Keeps the parts marked data-live up to date, without disturbing what the operator is doing.
"use strict";

const AIMING_FOR = 5000;
const stale = document.getElementById("stale");
const output = document.getElementById("output");
let pressing = false;
let movedAt = -Infinity;

function inUse(part) {
  const selection = getSelection();
  // A row that moved now would put another job's button under the pointer.
  const aiming = performance.now() - movedAt < AIMING_FOR && part.querySelector("td button:hover");
  return pressing || aiming || (!selection.isCollapsed && selection.containsNode(part, true))
    || part.querySelector(":focus-visible, [aria-busy]") !== null;
}

function replace(part, fresh) {
  part.toggleAttribute("data-hurry", fresh.hasAttribute("data-hurry"));
  if (part.innerHTML === fresh.innerHTML || inUse(part)) return;
  const atEnd = part.scrollHeight - part.scrollTop - part.clientHeight < 24;
  const top = part.scrollTop;
  const left = part.querySelector(".scroll")?.scrollLeft;
  part.replaceChildren(...fresh.childNodes);
  part.scrollTop = atEnd ? part.scrollHeight : top;
  if (left) part.querySelector(".scroll").scrollLeft = left;
}

async function refresh() {
  const began = performance.now();
  if (!document.hidden) {
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(20000) });
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      if (response.status === 401) return location.reload();
      // A button that is pressed again before its answer has come must send the same form.
      for (const input of page.querySelectorAll("[name=once]")) input.value = document.body.dataset.once;
      const parts = [...document.querySelectorAll("[data-live]")];
      if (!parts.every((part) => page.getElementById(part.id))) {
        throw new Error(page.querySelector("h1")?.textContent ?? response.statusText);
      }
      for (const part of parts) replace(part, page.getElementById(part.id));
      stale.hidden = true;
    } catch (error) {
      stale.textContent = `This page is out of date: ${error.message}`;
      stale.hidden = false;
    }
  }
  refreshSoon(performance.now() - began);
}

// A page that is costly, such as a search in a million jobs, is asked for less often.
function refreshSoon(took) {
  const hurried = document.querySelector("[data-hurry]");
  setTimeout(refresh, Math.min(hurried ? Math.max(1000, took) : Math.max(3000, 10 * took), 20000));
}

// An action or a way back loads a page anew. It then opens where it was left.
function keepPlace() {
  const places = JSON.parse(sessionStorage.getItem("places") ?? "{}");
  const pageOf = (url) => url.pathname + "?" + new URLSearchParams(
    [...new URLSearchParams(url.search)].filter(([key]) => key !== "charts" && key !== "span"));
  if (sessionStorage.getItem("returning")) scrollTo(0, places[pageOf(location)] ?? 0);
  sessionStorage.removeItem("returning");
  addEventListener("pagehide", () => {
    const latest = Object.entries(places).filter(([page]) => page !== pageOf(location)).slice(-20);
    sessionStorage.setItem("places", JSON.stringify({ ...Object.fromEntries(latest), [pageOf(location)]: scrollY }));
  });
  document.addEventListener("click", (event) => {
    if (event.target.closest("a[data-keep-place]")) sessionStorage.setItem("returning", "yes");
  });
  document.addEventListener("submit", (event) => {
    if (event.target.method === "post" && !event.defaultPrevented) sessionStorage.setItem("returning", "yes");
  });
}

document.addEventListener("pointermove", () => { movedAt = performance.now(); });
document.addEventListener("pointerdown", () => { pressing = true; });
for (const event of ["pointerup", "pointercancel", "contextmenu"]) {
  document.addEventListener(event, () => { pressing = false; });
}
document.querySelector(".filters select")?.addEventListener("change", (event) => event.target.form.submit());

if (output) output.scrollTop = output.scrollHeight;
if (document.querySelector("[data-live]")) refreshSoon(0);
keepPlace();
