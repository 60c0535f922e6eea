// A heading sorts the table, and a second click reverses it. Rows without a value stay last, and
// the sum of all regions stays first.
for (const heading of document.querySelectorAll("#regions thead th")) {
  heading.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const isText = "text" in heading.dataset;
    const before = heading.getAttribute("aria-sort");
    const ascending = before ? before === "descending" : isText;
    const key = (row) => row.cells[heading.cellIndex].dataset.sort;
    const compare = (a, b) => (isText ? a.localeCompare(b, undefined, { numeric: true }) : a - b);
    const rows = [...body.querySelectorAll("tr:not(.whole)")];
    const known = rows.filter((row) => key(row) !== "");
    known.sort((a, b) => (ascending ? 1 : -1) * compare(key(a), key(b)));
    body.append(...known, ...rows.filter((row) => key(row) === ""));
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  });
}
