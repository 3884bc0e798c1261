// Sorts a table by the data-value of a column's cells. Empty cells stay last in both directions.
function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.querySelector("button")?.addEventListener("click", () => {
      const reversed = { ascending: "descending", descending: "ascending" };
      const order = reversed[heading.getAttribute("aria-sort")] ?? heading.dataset.first;
      const sign = order === "ascending" ? 1 : -1;
      const compare = heading.classList.contains("entry") ? (a, b) => a.localeCompare(b) : (a, b) => a - b;
      const rows = [...table.tBodies[0].rows].sort((one, other) => {
        const [a, b] = [one, other].map((row) => row.cells[column].dataset.value);
        if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
        return sign * compare(a, b);
      });
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", order);
      table.tBodies[0].append(...rows);
    });
  });
}

addEventListener("DOMContentLoaded", () => document.querySelectorAll("table.sortable").forEach(makeSortable));

// The manual's switch stores "light", "dark" or "auto" under this key.
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "auto";
