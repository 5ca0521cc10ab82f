"use strict";

// Sorts and searches the table of assets, which is whole without this script.
{
  const table = document.getElementById("assets"), [body] = table.tBodies;
  const rows = [...body.rows], headings = [...table.tHead.rows[0].cells];
  const collator = new Intl.Collator("en", { numeric: true });

  // Numbers start from the highest, and a missing one is always last.
  function sortBy(heading) {
    const numeric = heading.classList.contains("n"), before = heading.getAttribute("aria-sort");
    const sign = (before ? before === "ascending" : numeric) ? -1 : 1;
    for (const each of headings) each.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const key = row => {
      const cell = row.cells[heading.cellIndex];
      return numeric ? Number(cell.dataset.value) : cell.dataset.value ?? cell.textContent;
    };
    const compare = (a, b) => (numeric ? isNaN(a) - isNaN(b) || sign * (a - b) : sign * collator.compare(a, b));
    body.append(...rows.map(row => [key(row), row]).sort(([a], [b]) => compare(a, b) || 0).map(([, row]) => row));
    table.parentElement.scrollTop = 0;
  }

  for (const heading of headings.filter(each => !("fixed" in each.dataset))) {
    heading.append(element("button", "", ...heading.childNodes));
    heading.onclick = () => sortBy(heading);
  }

  // Every word must be in the row's name, universe, marks or model. Commas part alternatives.
  const search = document.getElementById("search"), count = document.getElementById("count");
  const texts = rows.map(({ cells }) => `${cells[0].textContent} ${cells[cells.length - 2].textContent}`.toLowerCase());
  search.oninput = () => {
    const wanted = search.value.toLowerCase().split(",").map(each => each.match(/\S+/g)).filter(Boolean);
    rows.forEach((row, at) => {
      row.hidden = wanted.length > 0 && !wanted.some(words => words.every(word => texts[at].includes(word)));
    });
    const found = wanted.length ? `${rows.filter(row => !row.hidden).length.toLocaleString("en")} of ` : "";
    count.textContent = `${found}${rows.length.toLocaleString("en")} asset${rows.length === 1 ? "" : "s"}`;
  };
  search.hidden = false;
  search.oninput();
}
