function searchable(block) {
  const [box, status, body, store] = ["input", ".search span", "tbody", "pre"].map(
    (selector) => block.querySelector(selector),
  );
  const kinds = [...block.querySelectorAll("th")].map((head) => head.className);
  const first = { rows: [...body.rows], status: status.textContent };
  const most = 200;
  let rows;

  const element = ([mark, ...cells]) => {
    const row = Object.assign(document.createElement("tr"), { className: mark });
    cells.forEach((textContent, column) =>
      Object.assign(row.insertCell(), { textContent, className: kinds[column] }),
    );
    return row;
  };

  box.hidden = false;
  box.addEventListener("input", () => {
    const wanted = box.value.trim().toLowerCase();
    if (!wanted) {
      body.replaceChildren(...first.rows);
      status.textContent = first.status;
      return;
    }
    rows ??= store.textContent.split("\n").map((line) => line.split("\t"));
    const holds = (cell, column) =>
      column > 0 && !kinds[column - 1] && cell.toLowerCase().includes(wanted);
    const exact = (row) => row[1].toLowerCase() === wanted;
    const found = rows.filter((row) => row.some(holds)).sort((a, b) => exact(b) - exact(a));
    body.replaceChildren(...found.slice(0, most).map(element));
    status.textContent =
      `Rows with “${box.value.trim()}”: ${found.length.toLocaleString("en")}` +
      (found.length > most ? `, of which the first ${most} are shown.` : ".");
  });
}

document.querySelectorAll(".long").forEach(searchable);
