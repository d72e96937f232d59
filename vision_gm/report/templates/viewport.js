// A box in which an image is zoomed and panned. Its ".world" elements all cover the image.
const ZOOM_STEP = 1.4, MOST_ZOOM = 8, PAN_STEP = 60, CLICK_SLACK = 4;
const ARROWS = {ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1]};

class Viewport {
  constructor(element, {onClick = () => {}, onChange = () => {}} = {}) {
    // The view is held as the image's point in the middle, and the zoom relative to fitting it all.
    Object.assign(this, {element, onChange, width: 1, height: 1, middle: [0.5, 0.5], zoom: 1});
    element.onwheel = event => {
      event.preventDefault();
      const steps = Math.max(-1, Math.min(1, -event.deltaY / (event.deltaMode ? 3 : 100)));
      this.zoomBy(ZOOM_STEP ** steps, this.pointOf(event));
    };
    element.onpointerdown = down => {
      if (down.button !== 0) return;
      let last = down, dragged = false;
      element.setPointerCapture(down.pointerId);
      element.onpointermove = move => {
        dragged ||= Math.hypot(move.clientX - down.clientX, move.clientY - down.clientY) > CLICK_SLACK;
        if (!dragged) return;
        this.pan(move.clientX - last.clientX, move.clientY - last.clientY);
        last = move;
      };
      element.onpointerup = element.onpointercancel = up => {
        element.onpointermove = element.onpointerup = element.onpointercancel = null;
        if (!dragged && up.type === "pointerup") onClick(this.pointOf(up));
      };
    };
    new ResizeObserver(() => this.draw()).observe(element);
  }

  get fittingScale() {
    return Math.min(this.element.clientWidth / this.width, this.element.clientHeight / this.height) || 1;
  }

  // Screen pixels for each pixel of the image.
  get scale() { return this.zoom * this.fittingScale; }

  // The image's (x, y) under the pointer, counted from the corner of its first pixel.
  pointOf(event) {
    const box = this.element.getBoundingClientRect();
    return [
      this.middle[0] + (event.clientX - box.left - box.width / 2) / this.scale,
      this.middle[1] + (event.clientY - box.top - box.height / 2) / this.scale,
    ];
  }

  show([height, width]) {
    Object.assign(this, {width, height});
    this.fit();
  }

  fit() {
    Object.assign(this, {zoom: 1, middle: [this.width / 2, this.height / 2]});
    this.draw();
  }

  zoomBy(factor, about = this.middle) {
    const least = Math.min(1, 1 / this.fittingScale), most = Math.max(1, MOST_ZOOM / this.fittingScale);
    const zoom = Math.min(Math.max(this.zoom * factor, least), most);
    this.middle = this.middle.map((value, axis) => about[axis] + (value - about[axis]) * this.zoom / zoom);
    this.zoom = zoom;
    this.pan(0, 0);
  }

  pan(right, down) {
    this.middle = [
      Math.min(Math.max(this.middle[0] - right / this.scale, 0), this.width),
      Math.min(Math.max(this.middle[1] - down / this.scale, 0), this.height),
    ];
    this.draw();
  }

  // Do what a key for zooming or panning asks, and return whether it was such a key.
  handleKey(key, step = PAN_STEP) {
    if (key in ARROWS) this.pan(...ARROWS[key].map(sign => sign * step));
    else if (key === "+" || key === "=") this.zoomBy(ZOOM_STEP);
    else if (key === "-") this.zoomBy(1 / ZOOM_STEP);
    else if (key === "0") this.fit();
    else if (key === "1") this.zoomBy(1 / this.scale);
    else return false;
    return true;
  }

  draw() {
    const {element, scale} = this;
    const lengths = {
      x: element.clientWidth / 2 - this.middle[0] * scale, width: this.width * scale,
      y: element.clientHeight / 2 - this.middle[1] * scale, height: this.height * scale,
    };
    for (const [name, length] of Object.entries(lengths)) element.style.setProperty(`--${name}`, `${length}px`);
    this.onChange(this);
  }

  // Return a numbered ring at a point of the image, to be put in a ".world" element.
  mark([x, y], number) {
    const ring = Object.assign(document.createElement("span"), {className: "mark", textContent: number});
    Object.assign(ring.style, {left: `${100 * x / this.width}%`, top: `${100 * y / this.height}%`});
    return ring;
  }
}
