// Adds the reader's own time, and copies queries.
"use strict";
(() => {
  for (const note of document.querySelectorAll("[data-local]")) {
    const at = new Date(note.dataset.local * 1000);
    const day = at.getDate() === at.getUTCDate() ? {} : { day: "numeric", month: "short" };
    const local = at.toLocaleString([], { ...day, hour: "2-digit", minute: "2-digit" });
    if (at.getTimezoneOffset()) note.textContent = ` (${local} your time)`;
  }

  async function copy(button) {
    const source = button.parentElement.querySelector("code, pre");
    let copied = true;
    try {
      await navigator.clipboard.writeText(source.textContent);
    } catch {
      // Browsers offer the clipboard to HTTPS pages only, and many internal ones are plain HTTP.
      getSelection().selectAllChildren(source);
      copied = document.execCommand("copy");
    }
    button.textContent = copied ? "Copied" : "Selected";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  }
  for (const button of document.querySelectorAll("[data-copy]")) {
    button.addEventListener("click", () => copy(button));
  }
})();
