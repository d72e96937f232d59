// The comparison of the chosen pair: the slider, the flicker and the overlays.
const OVERLAYS = {
  uncertainty: "95% radius, in pixels of the fixed image",
  change: "Orange: brighter in the moving image. Blue: darker.",
  outlines: "Yellow: this visit. Dashed: the visit before.",
};
const FULL_IMAGE_DELAY = 150;  // ms, so that skipping through the rows loads only previews
const asUrl = path => path.split("/").map(encodeURIComponent).join("/");
const previewUrl = (row, name) => row.folder ? `${asUrl(row.folder)}/${name}?${row.result}` : row.preview && asUrl(row.preview);
const fullUrl = (row, role) => `full/${row.result}/${role}.jpg`;
let viewed = null, fullImageTimer = 0, resolution = "";

const stage = new Viewport($("#stage"), {onChange: view => {
  $("#zoom").textContent = `${Math.round(100 * view.scale)}%${resolution}`;
  $("#enhance feGaussianBlur").setAttribute("stdDeviation", Math.min(Math.max(view.width * view.scale / 60, 8), 50));
}});

function view(row) {
  const sameFrame = viewed && row.fixed && viewed.fixed === row.fixed && row.folder && viewed.folder;
  viewed = row;
  $("#name").textContent = row.id;
  $("#eye").hidden = !row.eye_picture;
  if (row.eye_picture) $("#eye").href = asUrl(row.eye_picture);
  const [left, right] = $("#files").children;
  left.textContent = row.fixed ? `Left, fixed: ${row.fixed}` : "";
  right.textContent = !row.moving ? "" : !row.fixed ? row.moving : `Right, ${row.registered ? "warped" : "not warped"}: ${row.moving}`;
  describe(row);
  $("#slider").disabled = $("#boundary").hidden = !row.folder || Boolean(row.is_baseline);
  if (!sameFrame) stage.show(row.fixed_shape ?? row.moving_shape ?? [1, 1]);  // An eye's visits keep the view.
  showImages(row);
  $("#clicked .world").replaceChildren(...(row.points ?? []).map(([x, y], k) => stage.mark([x + 0.5, y + 0.5], k + 1)));
  showOverlays();
}

function describe(row) {
  const parts = [row.status, row.decision === "accept" && "accepted", row.areas,
    row.clicked_points && `from ${row.clicked_points} clicked points`,
    row.lapsed && `was ${row.lapsed}ed before`];
  $("#verdict").textContent = parts.filter(Boolean).join(" · ");
  $("#verdict").className = row.status;
  $("#reason").textContent = [row.reason, row.note, !live && row.comment && `Comment: ${row.comment}`].filter(Boolean).join("; ");
}

function setImage(image, url) {
  image.hidden = !url;
  if (url && image.getAttribute("src") !== url) image.src = url;
}

function showImages(row) {
  const showResolution = text => { resolution = text; stage.draw(); };
  setImage($("#under"), previewUrl(row, "fixed.jpg"));
  setImage($("#over"), previewUrl(row, "moving.jpg"));
  showResolution(", preview");
  clearTimeout(fullImageTimer);
  if (!live || !(row.folder || row.preview)) return;
  const urls = [row.folder ? "fixed" : "moving", row.registered ? "warped" : "moving"].map(role => fullUrl(row, role));
  fullImageTimer = setTimeout(async () => {
    const load = src => new Promise((onload, onerror) => Object.assign(new Image(), {onload, onerror, src}));
    const loaded = await Promise.all(urls.map(load)).then(() => true, () => false);
    if (viewed !== row) return;
    if (loaded) [$("#under").src, $("#over").src] = urls;
    showResolution(loaded ? "" : ", preview: an image has moved or changed");
  }, FULL_IMAGE_DELAY);
}

function showOverlays() {
  const hasMaps = viewed.registered && !viewed.is_baseline;
  const urls = {
    uncertainty: hasMaps && previewUrl(viewed, "uncertainty.jpg"),
    change: hasMaps && previewUrl(viewed, "change.jpg"),
    outlines: viewed.outlines && asUrl(viewed.outlines),
  };
  const shown = Object.keys(OVERLAYS).filter(name => urls[name] && $(`#${name}`).checked);
  for (const name in OVERLAYS) {
    $(`#${name}`).disabled = !urls[name];
    $(`#${name}-layer`).hidden = !shown.includes(name);
    setImage($(`#${name}-layer img`), shown.includes(name) && urls[name]);
  }
  setImage($("#legend img"), shown.includes("uncertainty") && urls.uncertainty);  // Its scale is at its foot.
  $("#legend span").textContent = shown.map(name => OVERLAYS[name]).join("\n");
}

function setBoundary(percent) {
  $("#slider").value = percent;
  $("#stage").style.setProperty("--boundary", `${$("#slider").value}%`);
}

$("#slider").oninput = event => setBoundary(event.target.value);
$("#flicker").onchange = event => {  // Only the part right of the boundary flickers, so at first that is all.
  $("#stage").classList.toggle("flicker", event.target.checked);
  setBoundary(event.target.checked ? 0 : 50);
};
$("#contrast").onchange = event => document.body.classList.toggle("enhanced", event.target.checked);
for (const name in OVERLAYS) $(`#${name}`).onchange = showOverlays;
for (const [id, key] of Object.entries({"zoom-in": "+", "zoom-out": "-", fit: "0", actual: "1"}))
  $(`#${id}`).onclick = () => stage.handleKey(key);
$("#keys").onclick = () => $("#help").showModal();
$("#outlines").parentElement.hidden = !rows.some(row => row.outlines);
setBoundary(50);

for (const [key, id] of Object.entries({f: "flicker", e: "contrast", t: "uncertainty", d: "change", o: "outlines", "?": "keys"}))
  keys[key] = () => $(`#${id}`).click();
keys.arrowleft = () => setBoundary($("#slider").valueAsNumber - 5);
keys.arrowright = () => setBoundary($("#slider").valueAsNumber + 5);

document.onkeydown = event => {
  if (event.ctrlKey || event.metaKey || event.altKey || $("dialog[open]")) return;
  const {key, target} = event, isArrow = key in ARROWS;
  if (target.matches("#filter, #comment")) {
    if (key === "Enter" || (key === "Escape" && target.id === "comment")) $("#stage").focus();
    return;
  }
  if (target.matches("select") && isArrow) return;
  const action = keys[key.toLowerCase()];
  if ((event.shiftKey || !isArrow) && stage.handleKey(key)) event.preventDefault();
  else if (action) {
    event.preventDefault();
    action(event);
  }
};
