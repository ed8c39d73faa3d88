// The buttons and forms of a served page. Every address is relative, so the service works under a sub-path.
"use strict";
(() => {
  const POLL_MILLISECONDS = 10000;
  const REFRESH_MILLISECONDS = 30000;
  const all = (selector) => document.querySelectorAll(selector);
  // Against the page's own address, fetch would refuse one that holds a password.
  const address = (path) => new URL(path, location.origin + location.pathname);

  // A proxy may serve the list as /foreshock, from where relative links would leave the sub-path.
  if (document.getElementById("status") && !location.pathname.endsWith("/")) {
    history.replaceState(null, "", `${location.pathname.split("/").pop()}/${location.search}`);
  }

  // `source` is a button or a form. On success the page reloads, or opens what was created.
  async function post(source, button, fields = {}) {
    const { post: path, body, busy, then } = source.dataset;
    const problem = source.closest("[data-actions]").querySelector(".problem");
    const label = button.textContent;
    problem.textContent = "";
    button.disabled = true;
    button.textContent = busy ?? label;
    try {
      const answer = await fetch(address(path), {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ ...JSON.parse(body ?? "{}"), ...fields }),
      });
      const result = await answer.json().catch(() => ({}));
      if (!answer.ok) problem.textContent = result.detail ?? `The server answered ${answer.status}. Try again.`;
      else if (then) location.assign(address(then + encodeURIComponent(result.id)));
      else location.reload();
    } catch {
      problem.textContent = "Foreshock cannot be reached. Try again.";
    } finally {
      button.disabled = false;
      button.textContent = label;
    }
  }

  function fieldsOf(form) {
    const fields = {};
    for (const { name, value, dataset } of form.querySelectorAll("[name]")) {
      // These pages write a time as "03:12:04 UTC", and people paste that.
      const text = "time" in dataset ? value.trim().replace(/ *UTC$/, "Z") : value.trim();
      if (text || !("optional" in dataset)) fields[name] = text;
    }
    return fields;
  }

  for (const button of all("button[data-post]")) {
    button.addEventListener("click", () => {
      if (!button.dataset.ask || confirm(button.dataset.ask)) post(button, button);
    });
  }
  for (const form of all("form[data-post]")) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      post(form, form.querySelector("button"), fieldsOf(form));
    });
  }
  for (const button of all("[data-opens]")) {
    button.addEventListener("click", () => {
      for (const form of button.closest("[data-actions]").querySelectorAll("form")) {
        form.hidden = form.id !== button.dataset.opens;
        if (!form.hidden) form.elements[0].focus();
      }
    });
  }
  for (const field of all("[data-zone]")) field.value = Intl.DateTimeFormat().resolvedOptions().timeZone;

  // The list keeps itself current, but not under someone who is typing. An error page would end the reloads.
  if (document.querySelector("[data-refresh]")) {
    const inUse = (field) => field.value || field === document.activeElement;
    setInterval(async () => {
      const answer = await fetch(address("api/v1/status")).catch(() => null);
      if (answer?.ok && ![...all("label input")].some(inUse)) location.reload();
    }, REFRESH_MILLISECONDS);
  }

  // A report is never swapped under its reader: a link offers the newer one.
  const newer = document.getElementById("newer");
  if (newer) {
    const shown = JSON.parse(newer.dataset.analysed);
    const timer = setInterval(async () => {
      if (document.hidden && shown !== null) return;
      const incident = await fetch(address(newer.dataset.poll))
        .then((answer) => (answer.ok ? answer.json() : null))
        .catch(() => null);
      if (!incident || (incident.analysed_at === shown && incident.ended_at === null)) return;
      clearInterval(timer);
      if (shown === null) location.reload();
      else newer.hidden = false;
    }, POLL_MILLISECONDS);
  }
})();
