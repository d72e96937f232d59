// Accepting, rejecting and commenting. The page moves on at once, and the requests follow in order.
let requests = Promise.resolve(), waiting = 0, failure = "", commented = null;

// Send a change to the server after all earlier ones. The promise gives why it failed, or "".
function send(action, body) {
  waiting += 1;
  showSaving();
  requests = requests.then(async () => {
    let answer;
    try {
      const headers = {"Content-Type": "application/json"};
      answer = await (await fetch(action, {method: "POST", headers, body: JSON.stringify(body)})).json();
    } catch {
      answer = {error: "the server does not answer; start vision-gm review again"};
    }
    waiting -= 1;
    for (const values of answer.rows ?? []) update(asRow(values));
    return answer.error ?? "";
  });
  return requests;
}

// Take over a row from the server, but not over a later decision that is still on its way.
function update(fresh) {
  const row = rows[fresh.index], isRedrawn = row.result !== fresh.result || row.outlines !== fresh.outlines;
  const {decision, comment, status} = row;
  Object.assign(row, fresh, row.unsaved > 1 ? {decision, comment, status} : {});
  if (row === chosen && isRedrawn) view(row);
}

function showSaving() {
  $("#saving").className = failure ? "error" : "";
  $("#saving").textContent = failure || (waiting ? "Saving…" : "All decisions are saved in review.csv.");
}

function refresh() {
  drawList();
  showSaving();
  if (chosen) describe(chosen);
}

async function decide(row, decision, comment = row.comment ?? "") {
  const before = {decision: row.decision, comment: row.comment, status: row.status};
  Object.assign(row, {decision, comment, unsaved: (row.unsaved ?? 0) + 1});
  if (["ok", "rejected"].includes(row.status)) row.status = decision === "reject" ? "rejected" : "ok";
  const saved = send("decision", {result: row.result, decision, comment});
  refresh();
  const error = await saved;
  row.unsaved -= 1;
  if (error) Object.assign(row, before);
  // A failure stays in view until that row has been saved.
  if (error || failure.startsWith(`${row.id}: `)) failure = error && `${row.id}: ${error}`;
  refresh();
}

function goToUnseen() {
  const place = shown.indexOf(chosen);
  const next = shown.findIndex((row, k) => k > place && isUnseen(row)), first = shown.findIndex(isUnseen);
  choose(next >= 0 ? next : first >= 0 ? first : place);
}

function decideAndGoOn(decision) {
  decide(chosen, decision);
  goToUnseen();
}

function saveComment() {
  const comment = $("#comment").value.trim();
  if (commented && comment !== (commented.comment ?? "")) decide(commented, commented.decision ?? "", comment);
}

document.addEventListener("chosen", () => {
  if (!chosen) return;
  commented = chosen;
  $("#comment").value = chosen.comment ?? "";
  $("#accept").disabled = !chosen.registered;
  $("#accept").title = chosen.registered ? "" : "There is no registration to accept. Mark points, or reject it.";
  $("#reject").disabled = $("#clear").disabled = $("#comment").disabled = !chosen.folder;
  $("#pick").disabled = !chosen.folder || Boolean(chosen.is_baseline);
});
$("#accept").onclick = () => decideAndGoOn("accept");
$("#reject").onclick = () => decideAndGoOn("reject");
$("#clear").onclick = () => decide(chosen, "");
$("#unseen").onclick = goToUnseen;
$("#comment").onblur = saveComment;
for (const [key, id] of Object.entries({a: "accept", r: "reject", u: "clear", n: "unseen", p: "pick"}))
  keys[key] = event => {
    if (!chosen || event.repeat) return;  // A key that is held down must not accept pairs unseen.
    if ($(`#${id}`).disabled && !failure) $("#saving").textContent = $(`#${id}`).title;
    $(`#${id}`).click();
  };
keys.c = () => $("#comment").focus();
window.onbeforeunload = event => { if (waiting) event.preventDefault(); };
showSaving();
