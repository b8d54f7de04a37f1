"use strict";
// Conveniences only: the page is complete without them.
const subjects = [...document.querySelectorAll("details.subject")];
for (const tools of document.querySelectorAll(".tools")) tools.hidden = false;

function reveal(hash) {
  const section = document.getElementById(hash.slice(1));
  if (!section?.matches(".subject")) return;
  section.hidden = false;
  section.open = section.parentElement.open = true;
  section.scrollIntoView();
}
addEventListener("hashchange", () => reveal(location.hash));
addEventListener("click", (event) => reveal(event.target.closest("a")?.hash ?? ""));
reveal(location.hash);

document.getElementById("filter").addEventListener("input", ({ target }) => {
  const wanted = target.value.toLowerCase();
  for (const section of subjects) {
    section.hidden = !section.firstElementChild.textContent.toLowerCase().includes(wanted);
  }
});

document.getElementById("unfold").addEventListener("click", ({ target }) => {
  const open = target.textContent === "Open all";
  for (const section of subjects) section.open = open;
  target.textContent = open ? "Close all" : "Open all";
});

document.getElementById("copy").addEventListener("click", async ({ target }) => {
  const manuscript = document.getElementById("manuscript");
  try {
    await navigator.clipboard.writeText(manuscript.innerText);
    target.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(manuscript);
    target.textContent = "Selected: now copy it";
  }
});

function compareCells(a, b, isText, direction) {
  if (isText) return direction * a.localeCompare(b, undefined, { numeric: true });
  const [x, y] = [a, b].map((text) => Number(text.replaceAll(",", "").replace("−", "-")));
  // n/a goes last, whichever way the column is sorted.
  return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : direction * (x - y);
}

for (const table of document.querySelectorAll(".cohort table")) {
  const headings = [...table.tHead.rows[1].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      const text = (row) => row.cells[column].textContent;
      const isText = heading.matches(".text");
      const rows = [...table.tBodies[0].rows];
      table.tBodies[0].append(...rows.sort((a, b) => compareCells(text(a), text(b), isText, direction)));
    });
  });
}
