// The feeder's map: drawing, zooming, and which meter a finger or an arrow key means.

const $ = (id) => document.getElementById(id);
const colour = (name) => `var(--${name})`;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** An HTML or SVG element. Text children stay text, whatever a user named a meter. */
function make(tag, attributes = {}, ...children) {
  const isSvg = ["svg", "path", "text"].includes(tag);
  const node = isSvg ? document.createElementNS($("map").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

class FeederMap {
  static MARGIN = 22;
  static SLOP = 7; // pixels by which a finger may miss, or move and still tap

  constructor(svg, onTap) {
    Object.assign(this, { svg, zoom: 1, centre: [0.5, 0.5], scene: { dots: [], marks: [] } });
    this.#listen(onTap);
    new ResizeObserver(() => this.#fit()).observe(svg);
    this.#fit();
  }

  /** `dots` are layers of {meters, stroke, grow, glow}, and `marks` {meter, shape, stroke, label}. */
  show(scene) {
    this.scene = scene;
    const dots = (points) => points.map(([x, y]) => `M${x},${y}h0`).join("");
    const path = (d, stroke, width, opacity = 1) =>
      make("path", { d, style: `stroke:${stroke}`, "stroke-width": width, opacity });
    const layers = [path(this.lines, "#3d4f7d", clamp(this.dot / 4, 0.7, 2))];
    layers.push(path(game.sources.map((point) => `M${this.#place(point)}m-3,-3h6v6h-6z`).join(""), "#8a9bc4", 1.5));
    for (const { meters, stroke, grow = 0, glow } of scene.dots) {
      const d = dots(meters.map((meter) => this.points[meter]));
      if (glow) layers.push(path(d, stroke, this.dot + 24, 0.1), path(d, stroke, this.dot + 12, 0.22));
      layers.push(path(d, stroke, this.dot + grow));
    }
    const r = this.dot / 2 + 8;
    const shapes = {
      ring: `m${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`,
      diamond: `m0,${-r - 6}l${r + 6},${r + 6}l${-r - 6},${r + 6}l${-r - 6},${-r - 6}z`,
      cursor: `m0,${-r}v-8m0,${2 * r + 8}v8m${-r},${-r - 8}h-8m${2 * r + 8},0h8`,
    };
    for (const { meter, shape, stroke, label } of scene.marks) {
      const [x, y] = this.points[meter];
      layers.push(path(`M${x},${y}${shapes[shape]}`, stroke, 2.2));
      const side = x > this.size[0] - 70 ? -1 : 1;
      const place = { x: x + side * (r + 3), y: y - r, "text-anchor": side > 0 ? "start" : "end" };
      if (label) layers.push(make("text", place, label));
    }
    this.svg.replaceChildren(...layers);
  }

  /** The meters that a tap at this point may mean: the nearest, and any about as near. */
  near([x, y]) {
    const distances = this.points.map(([a, b]) => Math.hypot(a - x, b - y));
    const least = distances.reduce((a, b) => Math.min(a, b));
    const reach = Math.max(least, FeederMap.SLOP);
    return least > 40 ? [] : METERS.filter((meter) => distances[meter] <= reach);
  }

  /** The next meter from `meter` in a direction, or `meter` itself at the edge. */
  towards(meter, [dx, dy]) {
    const [x, y] = this.points[meter];
    const costs = this.points.map(([a, b]) => {
      const along = (a - x) * dx + (b - y) * dy;
      return along > 0 ? along + 3 * Math.abs((a - x) * dy - (b - y) * dx) : Infinity;
    });
    return METERS.reduce((best, other) => (costs[other] < costs[best] ? other : best), meter);
  }

  bringIntoView(meter) {
    if (this.points[meter].every((at, axis) => at > 20 && at < this.size[axis] - 20)) return;
    this.centre = game.places[meter];
    this.#fit();
  }

  /** Zooms so that what is at `point` stays there, and then moves it by `shift`. */
  move(factor, point = this.middle, shift = [0, 0]) {
    const zoom = clamp(this.zoom * factor, 1, 40);
    const room = 0.5 - 0.5 / zoom ** 2;
    this.centre = this.centre.map((at, axis) => {
      const offset = point[axis] - this.middle[axis];
      const moved = (offset / this.zoom - (offset + shift[axis]) / zoom) / this.extent[axis];
      return clamp(at + moved, 0.5 - room, 0.5 + room);
    });
    this.zoom = zoom;
    this.#fit();
  }

  #place(point) {
    const along = (at, axis) => this.middle[axis] + (at - this.centre[axis]) * this.extent[axis] * this.zoom;
    return point.map((at, axis) => Math.round(10 * along(at, axis)) / 10);
  }

  #fit() {
    this.size = [this.svg.clientWidth, this.svg.clientHeight];
    const [width, height] = this.size.map((length) => Math.max(length - 2 * FeederMap.MARGIN, 1));
    const across = Math.min(width, height * game.aspect);
    // A map keeps its shape, and a diagram may stretch.
    this.extent = game.is_map ? [across, across / game.aspect] : [width, Math.min(height, (3 * width) / game.aspect)];
    this.middle = this.size.map((length) => length / 2);
    this.dot = clamp(0.25 * this.zoom * Math.sqrt((this.extent[0] * this.extent[1]) / METERS.length), 2.4, 12);
    this.points = game.places.map((point) => this.#place(point));
    this.lines = game.lines.map((line) => `M${line.map((point) => this.#place(point)).join("L")}`).join("");
    this.show(this.scene);
  }

  #listen(onTap) {
    const fingers = new Map();
    let travelled = 0, lifted;
    const at = (event) => {
      const { left, top } = this.svg.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    const apart = ([x, y], [a, b]) => Math.hypot(x - a, y - b);
    this.svg.onpointerdown = (event) => {
      this.svg.setPointerCapture(event.pointerId);
      travelled = fingers.size ? Infinity : 0;
      fingers.set(event.pointerId, at(event));
    };
    this.svg.onpointermove = (event) => {
      const [from, to] = [fingers.get(event.pointerId), at(event)];
      if (!from) return;
      const other = [...fingers.values()].find((finger) => finger !== from);
      fingers.set(event.pointerId, to);
      travelled += apart(from, to);
      if (other) this.move(apart(to, other) / (apart(from, other) || 1), other);
      else this.move(1, from, [to[0] - from[0], to[1] - from[1]]);
    };
    this.svg.onpointerup = (event) => {
      fingers.delete(event.pointerId);
      lifted = at(event); // a click's own place is rounded, and may snap to a button
    };
    this.svg.onclick = () => lifted && travelled < 2 * FeederMap.SLOP && onTap(this.near(lifted));
    this.svg.onpointercancel = (event) => fingers.delete(event.pointerId);
    this.svg.onwheel = (event) => {
      event.preventDefault();
      this.move(Math.exp(-event.deltaY / 400), at(event));
    };
  }
}
