// Zooming and panning a drawing.

const ZOOM_PER_PIXEL = 0.0015;
/** A press that moves further than this is a drag, and no click. */
const CLICK_PIXELS = 4;

/** From this magnification on, the drawing has the class `near`. */
const NEAR = 1.7;

/** @typedef {{ x: number, y: number, width: number, height: number }} Box */

export class Viewport {
  /** @type {Box} */ #whole = { x: 0, y: 0, width: 1, height: 1 };
  #box = this.#whole;
  #dragged = 0;

  /** @param {SVGSVGElement} canvas @param {(target: Element) => void} onClick */
  constructor(canvas, onClick) {
    this.canvas = canvas;
    canvas.addEventListener("wheel", (event) => this.#zoom(event), { passive: false });
    canvas.addEventListener("pointerdown", () => (this.#dragged = 0));
    canvas.addEventListener("pointermove", (event) => event.buttons === 1 && this.#pan(event));
    canvas.addEventListener("dblclick", () => this.#show(this.#whole));
    canvas.addEventListener("click", ({ target }) => this.#dragged < CLICK_PIXELS && target instanceof Element && onClick(target));
    canvas.addEventListener("keydown", ({ target, key }) => key === "Enter" && target instanceof Element && onClick(target));
  }

  /** Shows all of `box`, and no larger than life. @param {Box} box */
  fit(box) {
    const room = this.canvas.getBoundingClientRect();
    const [width, height] = [Math.max(box.width, room.width), Math.max(box.height, room.height)];
    this.#whole = { x: box.x - (width - box.width) / 2, y: box.y - (height - box.height) / 2, width, height };
    this.#show(this.#whole);
  }

  /** @param {Box} box */
  #show(box) {
    this.#box = box;
    this.canvas.setAttribute("viewBox", `${box.x} ${box.y} ${box.width} ${box.height}`);
    this.canvas.classList.toggle("near", this.canvas.clientWidth > NEAR * box.width);
  }

  /** @param {WheelEvent} event */
  #zoom(event) {
    event.preventDefault();
    const { x, y, width, height } = this.#box;
    const factor = Math.exp(event.deltaY * ZOOM_PER_PIXEL);
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.canvas.getScreenCTM()?.inverse());
    const zoomed = { x: at.x - (at.x - x) * factor, y: at.y - (at.y - y) * factor, width: width * factor, height: height * factor };
    this.#show(zoomed.width > this.#whole.width ? this.#whole : zoomed);
  }

  /** @param {PointerEvent} event */
  #pan({ movementX, movementY }) {
    const scale = this.canvas.getScreenCTM()?.a ?? 1;
    this.#dragged += Math.hypot(movementX, movementY);
    this.#show({ ...this.#box, x: this.#box.x - movementX / scale, y: this.#box.y - movementY / scale });
  }
}
