// A page that is opened from disk may not fetch the other pages, from which the search takes its summaries.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;

// Marks the tables that do not fit. Only a narrow screen shows them differently.
function markWideTables() {
  for (const table of document.querySelectorAll("table.docutils:not(.stacked)")) {
    if (!table.tHead || table.parentElement.scrollWidth <= table.parentElement.clientWidth) continue;
    table.classList.add("stacked");
    for (const cell of table.querySelectorAll("td")) {
      cell.dataset.heading = table.tHead.rows[0].cells[cell.cellIndex].textContent;
    }
  }
}

addEventListener("resize", markWideTables);
addEventListener("toggle", markWideTables, { capture: true });
addEventListener("DOMContentLoaded", () => {
  markWideTables();
  for (const picture of document.querySelectorAll("article img")) {
    const link = Object.assign(document.createElement("a"), { href: picture.src, title: "Open the picture" });
    picture.replaceWith(link);
    link.append(picture);
  }
});
