// The list of pairs, a page at a time: searching, sorting and choosing a row.
const PAGE = 50, LONG_ID = 20, DIGITS = {confidence: 2, uncertainty_px: 1, error_px: 2, residual_px: 1};
const SEARCHED = ["id", "fixed", "moving", "status", "reason", "note", "comment"];
const names = new Intl.Collator(undefined, {numeric: true});
const isUnseen = row => Boolean(row.folder) && !row.decision;
const FILTERS = {
  "": () => true, unseen: isUnseen,
  accepted: row => row.decision === "accept", rejected: row => row.decision === "reject",
};
let shown = rows, start = 0, sortKey = "priority", direction = 1, chosen = null;

function compare(a, b) {
  const [x, y] = [a[sortKey] ?? -1, b[sortKey] ?? -1];
  return direction * (typeof x === "string" || typeof y === "string" ? names.compare(x, y) : x - y);
}

function arrange() {
  const words = $("#filter").value.normalize().toLowerCase().trim(), category = $("#category").value;
  const hasWords = row => SEARCHED.some(field => row[field]?.normalize().toLowerCase().includes(words));
  shown = rows.filter(row => (!category || row.category === category) && hasWords(row))
    .filter(FILTERS[$("#seen").value]).sort(compare);
  for (const th of document.querySelectorAll("th[data-key]"))
    th.ariaSort = th.dataset.key !== sortKey ? "none" : direction > 0 ? "ascending" : "descending";
  choose(Math.max(shown.slice(0, PAGE).findIndex(row => row.folder), 0));
}

// Show the row at this place in the list, turning to its page.
function choose(place) {
  chosen = shown[place] ?? null;
  start = place - place % PAGE;
  drawList();
  $("main").hidden = !chosen;
  $("tr.chosen")?.scrollIntoView({block: "nearest"});
  if (chosen) view(chosen);
  document.dispatchEvent(new Event("chosen"));
}

function drawList() {
  const page = shown.slice(start, start + PAGE), count = test => rows.filter(test).length;
  $("#list tbody").replaceChildren(...page.map(line));
  $("#range").textContent = `${Math.min(start + 1, shown.length)} to ${start + page.length} of ${shown.length}`;
  $("#previous").disabled = start === 0;
  $("#next").disabled = start + PAGE >= shown.length;
  const statuses = ["ok", "refused", "rejected", "error"].map(name => `${count(row => row.status === name)} ${name}`);
  $("#counts").textContent = `${statuses.join(", ")}. ${count(FILTERS.accepted)} accepted, ${count(isUnseen)} unseen.`;
}

function line(row, k) {
  const tr = document.createElement("tr"), src = previewUrl(row, "moving.jpg");
  tr.insertCell().append(src ? Object.assign(new Image(), {loading: "lazy", alt: "", src}) : "");
  for (const column of columns) {
    const cell = tr.insertCell();
    cell.textContent = (column in DIGITS ? row[column]?.toFixed(DIGITS[column]) : row[column]) ?? "";
    cell.className = column === "status" ? row.status : column;
    cell.classList.toggle("long", column === "id" && row.id.length > LONG_ID);
    if (column !== "status") continue;
    const remark = (className, textContent) => cell.append(Object.assign(document.createElement("small"), {className, textContent}));
    if (row.partly_sure) remark("doubtful", "partly sure");
    if (row.decision && row.status !== "rejected") remark(row.decision, `${row.decision}ed`);
  }
  tr.title = [row.reason, row.note].filter(Boolean).join("; ");
  tr.classList.toggle("chosen", row === chosen);
  tr.classList.toggle("unseen", live && isUnseen(row));
  tr.onclick = () => choose(start + k);
  return tr;
}

function step(by) {
  const place = shown.indexOf(chosen) + by;
  if (shown[place]) choose(place);
}

const categories = [...new Set(rows.map(row => row.category).filter(Boolean))].sort(names.compare);
$("#category").append(...["", ...categories].map(name => new Option(name || "all groups", name)));
$("#category").hidden = !categories.length;
for (const th of document.querySelectorAll("th[data-key]"))
  th.onclick = () => {
    direction = th.dataset.key === sortKey ? -direction : 1;
    sortKey = th.dataset.key;
    arrange();
  };
$("#filter").oninput = $("#category").onchange = $("#seen").onchange = arrange;
$("#previous").onclick = () => choose(start - PAGE);
$("#next").onclick = () => choose(start + PAGE);
keys.arrowdown = keys.j = () => step(1);
keys.arrowup = keys.k = () => step(-1);
keys["/"] = () => $("#filter").select();
