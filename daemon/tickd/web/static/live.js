// Keeps the parts marked data-live up to date, without disturbing what the operator is doing.
"use strict";

const stale = document.getElementById("stale");
const output = document.getElementById("output");
let pressing = false;

function inUse(part) {
  const selection = getSelection();
  return pressing || (!selection.isCollapsed && selection.containsNode(part, true))
    || part.querySelector(":focus-visible") !== null;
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
  if (!document.hidden) {
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(20000) });
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      if (response.status === 401) return location.reload();
      if (!response.ok) throw new Error(page.querySelector("h1")?.textContent ?? response.statusText);
      for (const part of document.querySelectorAll("[data-live]")) {
        replace(part, page.getElementById(part.id));
      }
      stale.hidden = true;
    } catch (error) {
      stale.textContent = `This page is out of date: ${error.message}`;
      stale.hidden = false;
    }
  }
  refreshSoon();
}

function refreshSoon() {
  setTimeout(refresh, document.querySelector("[data-hurry]") ? 1000 : 3000);
}

document.addEventListener("pointerdown", () => { pressing = true; });
for (const event of ["pointerup", "pointercancel", "contextmenu"]) {
  document.addEventListener(event, () => { pressing = false; });
}
document.addEventListener("submit", (event) => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

if (output) output.scrollTop = output.scrollHeight;
if (document.querySelector("[data-live]")) refreshSoon();
