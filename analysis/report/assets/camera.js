// Which part of the map is in view, and the gestures and keys that change it.

const EQUATOR_METRES = 40_075_017;

class Camera {
  constructor(element, onMove) {
    Object.assign(this, { element, onMove, pointers: new Map(), moved: false });
    element.addEventListener("pointerdown", (event) => this.press(event));
    element.addEventListener("pointermove", (event) => this.drag(event));
    for (const type of ["pointerup", "pointercancel", "pointerleave"]) {
      element.addEventListener(type, (event) => this.pointers.delete(event.pointerId));
    }
    // A drag must not end as a click on whatever lies under the pointer.
    element.addEventListener("click", (event) => this.dragged && event.stopPropagation(), true);
    element.addEventListener("dblclick", (event) => this.zoom(2, this.pointOf(event)));
    element.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    element.addEventListener("keydown", (event) => this.key(event));
  }

  // `box` is [left, top, right, bottom] in the map's units, and `margin` is in pixels.
  fit([left, top, right, bottom], margin) {
    ({ width: this.width, height: this.height } = this.element.getBoundingClientRect());
    this.centre = { x: (left + right) / 2, y: (top + bottom) / 2 };
    this.scale = this.fittedScale = Math.min(
      Math.max(1, this.width / 3, this.width - 2 * margin) / Math.max(1, right - left),
      Math.max(1, this.height / 3, this.height - 2 * margin) / Math.max(1, bottom - top),
    );
    this.moved = false;
  }

  toScreen([x, y]) {
    return {
      x: (x - this.centre.x) * this.scale + this.width / 2,
      y: (y - this.centre.y) * this.scale + this.height / 2,
    };
  }

  get view() {
    const [dx, dy] = [this.width / 2 / this.scale, this.height / 2 / this.scale];
    return [this.centre.x - dx, this.centre.y - dy, this.centre.x + dx, this.centre.y + dy];
  }

  // The middle of the view, in degrees.
  get whereabouts() {
    const { world, origin } = DATA.frame;
    const [east, south] = [origin[0] + this.centre.x / world, origin[1] + this.centre.y / world];
    return {
      longitude: (east - Math.floor(east) - 0.5) * 360,
      latitude: (Math.atan(Math.sinh((0.5 - south) * TURN)) * 360) / TURN,
    };
  }

  get metresPerPixel() {
    const parallel = EQUATOR_METRES * Math.cos((this.whereabouts.latitude * TURN) / 360);
    return parallel / DATA.frame.world / this.scale;
  }

  pan(dx, dy) {
    this.centre = { x: this.centre.x - dx / this.scale, y: this.centre.y - dy / this.scale };
    this.moved = true;
    this.onMove();
  }

  zoom(factor, about = { x: this.width / 2, y: this.height / 2 }) {
    const wholeWorld = Math.min(this.fittedScale, this.height / DATA.frame.world);
    const scale = clamp(this.scale * factor, wholeWorld, Math.max(2, this.fittedScale * 4));
    const shift = 1 - scale / this.scale;
    this.scale = scale;
    this.pan((about.x - this.width / 2) * shift, (about.y - this.height / 2) * shift);
  }

  pointOf(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  }

  press(event) {
    if (event.button === 0) this.pointers.set(event.pointerId, this.pointOf(event));
    this.dragged = false;
  }

  drag(event) {
    const [before, now] = [this.pointers.get(event.pointerId), this.pointOf(event)];
    if (!before || (!this.dragged && distance(before, now) < 6)) return;
    const other = [...this.pointers.values()].find((point) => point !== before);
    // Until the map has been zoomed, one finger scrolls the page.
    if (event.pointerType === "touch" && !other && !this.moved) return;
    this.dragged = true;
    this.element.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, now);
    if (other) this.zoom(distance(now, other) / Math.max(1, distance(before, other)), other);
    else this.pan(now.x - before.x, now.y - before.y);
  }

  // A plain wheel scrolls the page. Browsers report a pinch on a touchpad as Ctrl and wheel.
  wheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    this.zoom(Math.exp(-clamp(event.deltaY, -40, 40) / 100), this.pointOf(event));
  }

  key(event) {
    const pan = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[
      event.key
    ];
    const zoom = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(pan || zoom)) return;
    event.preventDefault();
    if (pan) this.pan(...pan);
    else this.zoom(zoom);
  }
}
