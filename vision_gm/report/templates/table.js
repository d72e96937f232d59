// The table, a page at a time, and the comparison of the chosen pair.
const PAGE = 50, LONG_ID = 24, SIBLINGS = 24, DIGITS = {confidence: 3, uncertainty_px: 1, error_px: 2};
const names = new Intl.Collator(undefined, {numeric: true});
let shown = rows, start = 0, key = "confidence", direction = 1, chosen = null;

function compare(a, b) {
  const [x, y] = [a[key] ?? -1, b[key] ?? -1];
  return direction * (typeof x === "string" ? names.compare(x, y) : x - y);
}

function arrange() {
  const words = $("#filter").value.toLowerCase(), category = $("#category").value;
  shown = rows.filter(row => (!category || row.category === category)
    && `${row.id} ${row.status} ${row.reason} ${row.note}`.toLowerCase().includes(words)).sort(compare);
  for (const th of document.querySelectorAll("th[data-key]"))
    th.setAttribute("aria-sort", th.dataset.key !== key ? "none" : direction > 0 ? "ascending" : "descending");
  turnTo(0);
}

function turnTo(first) {
  start = first;
  const page = shown.slice(start, start + PAGE), lines = page.map(line), k = Math.max(page.findIndex(row => row.folder), 0);
  $("tbody").replaceChildren(...lines);
  $("#range").textContent = `${Math.min(start + 1, shown.length)} to ${start + page.length} of ${shown.length}`;
  $("#previous").disabled = start === 0;
  $("#next").disabled = start + PAGE >= shown.length;
  $("aside").hidden = !page.length;
  if (page.length) choose(page[k], lines[k]);
}

function thumbnail(row, name) {
  return Object.assign(new Image(), {loading: "lazy", alt: "", src: picture(row, name)});
}

function line(row) {
  const tr = document.createElement("tr");
  tr.insertCell().append(...(row.folder ? ["fixed.jpg", "moving.jpg"] : []).map(name => thumbnail(row, name)));
  for (const column of columns) {
    const cell = tr.insertCell();
    cell.textContent = (column in DIGITS ? row[column]?.toFixed(DIGITS[column]) : row[column]) ?? "";
    cell.className = column === "status" ? row.status : column;
    cell.classList.toggle("long", column === "id" && row.id.length > LONG_ID);
  }
  tr.tabIndex = 0;
  tr.onclick = tr.onfocus = () => choose(row, tr);
  return tr;
}

function choose(row, tr) {
  chosen = row;
  $("tr.chosen")?.classList.remove("chosen");
  tr?.classList.add("chosen");
  $("#name").textContent = row.id;
  $("#files").textContent = `Left, fixed: ${row.fixed ?? "none"}\nRight, ${row.status === "ok" ? "warped" : "not warped"}: ${row.moving ?? "none"}`;
  for (const [image, name] of [[$("#under"), "fixed.jpg"], [$("#over"), "moving.jpg"]]) {
    image.hidden = !row.folder;
    if (row.folder) image.src = picture(row, name);
  }
  $("#pick").hidden = row.status !== "refused" || !row.seeds_name;
  const group = row.category ? rows.filter(other => other.fixed === row.fixed && other.folder) : [];
  $("#siblings").replaceChildren(...(group.length > 1 ? group : []).slice(0, SIBLINGS).map(other =>
    Object.assign(thumbnail(other, "moving.jpg"), {title: other.id, onclick: () => choose(other)})));
  showOverlay();
}

function showOverlay() {
  $("#doubtful").hidden = chosen.uncertainty_px == null;
  $("#changed").hidden = $("#doubtful").hidden;
  const shown = ["uncertainty", "change"].find(name => $(`#${name}`).checked);
  $("#doubt").hidden = $("#doubtful").hidden || !shown;
  if (!$("#doubt").hidden) $("#doubt").src = picture(chosen, `${shown}.jpg`);
}

const categories = [...new Set(rows.map(row => row.category).filter(Boolean))].sort(names.compare);
for (const name of ["", ...categories]) $("#category").add(new Option(name || "all groups", name));
$("#category").hidden = !categories.length;
for (const th of document.querySelectorAll("th[data-key]"))
  th.onclick = () => { direction = th.dataset.key === key ? -direction : 1; key = th.dataset.key; arrange(); };
$("#filter").oninput = $("#category").onchange = arrange;
$("#previous").onclick = () => turnTo(start - PAGE);
$("#next").onclick = () => turnTo(start + PAGE);
$("#slider").oninput = () => { $("#over").style.clipPath = `inset(0 0 0 ${$("#slider").value}%)`; };
$("#flicker").onchange = event => $("#stage").classList.toggle("flicker", event.target.checked);
for (const [one, other] of [["#uncertainty", "#change"], ["#change", "#uncertainty"]])
  $(one).onchange = () => { $(other).checked = false; showOverlay(); };
$("#pick").onclick = () => openPicker(chosen);
$("#slider").oninput();
arrange();
