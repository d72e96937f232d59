// Marking corresponding points on a pair, with which the server then registers it again.
const ROLES = ["fixed", "moving"], FINE_PAN_STEP = 4;
const boards = Object.fromEntries(ROLES.map(role =>
  [role, new Viewport($(`#pick-${role}`), {onClick: point => addPoint(role, point)})]));
let picking = null, points = {}, registering = false;

function openPicker() {
  picking = chosen;
  $("#picker").showModal();
  ROLES.forEach((role, k) => {
    // The server counts from the middle of the first pixel, and a viewport from its corner.
    points[role] = (picking.points ?? []).map(row => [row[2 * k] + 0.5, row[2 * k + 1] + 0.5]);
    const image = $(`#pick-${role} img`);
    image.removeAttribute("src");
    image.onerror = () => { $("#progress").textContent = `The ${role} image has moved or changed. Run the command again first.`; };
    image.src = fullUrl(picking, role);
    boards[role].show(picking[`${role}_shape`]);
  });
  drawPoints();
  $("#pick-fixed").focus();
}

const isOnImage = ({width, height}, [x, y]) => x >= 0 && y >= 0 && x <= width && y <= height;

function addPoint(role, point) {
  if (!isOnImage(boards[role], point)) return;
  points[role].push([...point]);
  drawPoints();
}

function deletePair(number) {
  for (const role of ROLES) points[role].splice(number, 1);
  drawPoints();
}

function dragPoint(role, number, down) {
  down.stopPropagation();
  if (down.button !== 0) return;
  const ring = down.target, board = boards[role];
  ring.setPointerCapture(down.pointerId);
  ring.onpointermove = move => {
    if (!isOnImage(board, board.pointOf(move))) return;
    points[role][number] = board.pointOf(move);
    ring.style.cssText = board.mark(points[role][number]).style.cssText;
  };
  ring.onlostpointercapture = () => { ring.onpointermove = null; };
}

function drawPoints() {
  for (const role of ROLES)
    $(`#pick-${role} .marks`).replaceChildren(...points[role].map((point, k) => Object.assign(boards[role].mark(point, k + 1), {
      onpointerdown: event => dragPoint(role, k, event),
      oncontextmenu: event => { event.preventDefault(); deletePair(k); },
    })));
  const [left, right] = ROLES.map(role => points[role].length);
  $("#register").disabled = registering || left !== right || left < 2;
  $("#withdraw").disabled = registering || !picking.clicked_points;
  $("#progress").className = "";
  $("#progress").textContent = registering ? "Registering…" : left === right ? `Pairs marked: ${left}.`
    : `Now click point ${Math.min(left, right) + 1} on the ${left < right ? "left" : "right"}.`;
}

async function registerAgain(pairs) {
  const row = picking;
  registering = true;
  drawPoints();
  const error = await send("points", {result: row.result, points: pairs});
  registering = false;
  choose(shown.indexOf(chosen));
  showSaving();
  drawPoints();
  if (picking !== row) return;
  if (!error && (row.registered || !pairs.length)) return $("#picker").close();
  $("#progress").className = "error";
  $("#progress").textContent = error || `Refused: ${row.reason}.`;
}

for (const role of ROLES)
  $(`#pick-${role}`).onkeydown = event => {
    const board = boards[role], distances = points[role].map(([x, y]) => Math.hypot(x - board.middle[0], y - board.middle[1]));
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === " ") {
      addPoint(role, board.middle);
      $(`#pick-${ROLES.find(other => other !== role)}`).focus();
    } else if (["Delete", "Backspace"].includes(event.key) && distances.length) deletePair(distances.indexOf(Math.min(...distances)));
    else if (event.key === "Enter") $("#register").click();
    else if (event.key.toLowerCase() === "e") $("#contrast").click();
    else if (!board.handleKey(event.key, event.shiftKey ? FINE_PAN_STEP : undefined)) return;
    event.preventDefault();
  };
$("#pick").onclick = openPicker;
$("#close").onclick = () => $("#picker").close();
$("#register").onclick = () => registerAgain(points.fixed.map((point, k) => [...point, ...points.moving[k]].map(value => value - 0.5)));
$("#withdraw").onclick = () => registerAgain([]);
