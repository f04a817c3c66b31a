// Asks before an action, and makes one action of a double click.
"use strict";

// The first click may have loaded the next page already, with another button under the pointer.
document.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("form[method=post] button")) event.preventDefault();
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.getAttribute("action")?.startsWith("/questions/")) {
    event.preventDefault();
    if (!document.querySelector("form[aria-busy]")) ask(form);
  } else if (form.dataset.confirm && !confirm(form.dataset.confirm)) {
    event.preventDefault();
  }
});

// Only the server knows how many jobs this form would take. Its page has the form that takes them.
async function ask(form) {
  form.setAttribute("aria-busy", "true");
  try {
    const response = await fetch(form.action, { method: "POST", body: new URLSearchParams(new FormData(form)) });
    if (response.status === 401) return location.reload();
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const text = page.querySelector("main .lines")?.textContent ?? response.statusText;
    const confirmed = page.getElementById("question");
    if (!confirmed) throw new Error(text);
    if (confirm(text)) {
      confirmed.hidden = true;
      document.body.appendChild(confirmed).requestSubmit();
    }
  } catch (error) {
    const note = Object.assign(document.createElement("p"), { className: "note refused", role: "status" });
    note.textContent = `Nothing was done: ${error.message}`;
    document.querySelector(".flashes").replaceChildren(note);
  } finally {
    form.removeAttribute("aria-busy");
  }
}
