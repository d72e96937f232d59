// Clicking corresponding points on a refused pair, and saving them for the next run.
const $ = selector => document.querySelector(selector), ROLES = ["fixed", "moving"];
const picture = (row, name) => row.folder.split("/").map(encodeURIComponent).join("/") + "/" + name;
let picking = null, clicks = [];

const clicked = role => clicks.filter(click => click.role === role);

function openPicker(row) {
  if (row !== picking) clicks = [];
  picking = row;
  for (const role of ROLES) $(`#pick-${role}`).src = picture(row, `${role}.jpg`);
  drawMarks();
  $("#picker").showModal();
}

function drawMarks() {
  for (const mark of document.querySelectorAll(".mark")) mark.remove();
  for (const role of ROLES)
    clicked(role).forEach(({across, down}, k) => {
      const mark = Object.assign(document.createElement("span"), {className: "mark", textContent: k + 1});
      Object.assign(mark.style, {left: `${100 * across}%`, top: `${100 * down}%`});
      $(`#pick-${role}`).after(mark);
    });
  const [left, right] = ROLES.map(role => clicked(role).length);
  const spread = role => clicked(role).some(({across, down}, _, [first]) => Math.hypot(across - first.across, down - first.down) > 0.02);
  $("#save").disabled = left !== right || !ROLES.every(spread);
  $("#undo").disabled = !clicks.length;
  $("#progress").textContent = left === right ? `Pairs marked: ${left}.` : `Now click point ${Math.min(left, right) + 1} on the ${left < right ? "left" : "right"}.`;
}

function savePoints() {
  // The middle of the first pixel is at 0.
  const [fixed, moving] = ROLES.map(role => {
    const [height, width] = picking[`${role}_shape`];
    return clicked(role).map(({across, down}) => [across * width - 0.5, down * height - 0.5].map(v => v.toFixed(1)));
  });
  const text = ["x_fixed,y_fixed,x_moving,y_moving", ...fixed.map((point, k) => [...point, ...moving[k]].join(","))].join("\n");
  const href = URL.createObjectURL(new Blob([text + "\n"], {type: "text/csv"}));
  Object.assign(document.createElement("a"), {href, download: picking.seeds_name}).click();
  $("#progress").textContent = `Saved as ${picking.seeds_name}. Move that file from your downloads to the folder of this report, and run the same command again.`;
}

for (const role of ROLES)
  $(`#pick-${role}`).onclick = event => {
    const box = event.target.getBoundingClientRect(), share = value => Math.min(Math.max(value, 0), 1);
    clicks.push({role, across: share((event.clientX - box.left) / box.width), down: share((event.clientY - box.top) / box.height)});
    drawMarks();
  };
$("#undo").onclick = () => { clicks.pop(); drawMarks(); };
$("#close").onclick = () => $("#picker").close();
$("#save").onclick = savePoints;
