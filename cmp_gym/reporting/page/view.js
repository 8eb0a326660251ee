// Canvases, and a view of the road that can be moved and zoomed. Names only ever become text nodes.

const INK = "#1d2327", ROAD = "#d9d9d6", MOVING = "#0072b2", STANDING = "#111";
const ASPECTS = ["#d53c00", "#f0c800", "#00af73"];
const MARGIN = 130;  // m around the outermost stop lines

const byId = id => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const mean = values => values.reduce((a, b) => a + b, 0) / values.length;
const brief = (name, most) => name.length > most ? `${name.slice(0, 4)}…${name.slice(5 - most)}` : name;

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Keeps the choice where the new list has it too.
function offer(select, names, fallback = 0) {
  const before = names.indexOf(select.selectedOptions[0]?.text);
  select.replaceChildren(...names.map(name => new Option(name)));
  select.selectedIndex = before >= 0 ? before : Math.min(fallback, names.length - 1);
}

// Cleared, in CSS pixels, and fine enough for print.
function pen(canvas, height) {
  const ratio = Math.max(devicePixelRatio, 2), width = canvas.clientWidth;
  const size = [width, height].map(length => Math.round(length * ratio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(ratio, ratio);
  return Object.assign(context, {font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round"});
}

function dot(context, x, y, radius) {
  context.moveTo(x + radius, y);
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

// All its canvases show the same place. `section` has the zoom buttons.
class View {
  constructor(road, section, canvases, draw) {
    const range = axis => [Math.min, Math.max].map(f => road.movements.reduce((a, m) => f(a, m[axis]), road.movements[0][axis]));
    const [west, east] = range("x"), [south, north] = range("y");
    Object.assign(this, {road, canvases, draw, middle: [(west + east) / 2, (south + north) / 2]});
    this.extent = [east - west, north - south].map(metres => 1.06 * metres + 2 * MARGIN);
    this.home();
    for (const button of section.querySelectorAll("[data-zoom]")) {
      button.onclick = () => (+button.dataset.zoom ? this.zoomBy(+button.dataset.zoom) : this.home(), draw());
    }
    canvases.forEach(canvas => this.listen(canvas));
  }

  get width() { return this.canvases[0].clientWidth; }
  get height() { return Math.round(clamp(this.width * this.extent[1] / this.extent[0], 220, Math.min(this.width, 560))); }
  get whole() { return Math.min(this.width / this.extent[0], this.height / this.extent[1]); }
  get scale() { return this.whole * this.zoom; }  // pixels a metre

  home() { [this.x, this.y, this.zoom] = [...this.middle, 1]; }
  pixel(x, y) { return [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale]; }
  place(event) {
    const {offsetX, offsetY} = event;
    return [this.x + (offsetX - this.width / 2) / this.scale, this.y - (offsetY - this.height / 2) / this.scale];
  }

  nearest([x, y]) {
    const away = signal => Math.hypot(signal.x - x, signal.y - y);
    return this.road.signals.reduce((a, b) => away(b) < away(a) ? b : a);
  }

  // Without a place to hold still, it heads for the nearest signal, so that the view is never empty.
  zoomBy(factor, fixed) {
    const zoom = clamp(this.zoom * factor, 1, Math.max(8 / this.whole, 1)), share = 1 - this.zoom / zoom;
    const signal = this.nearest([this.x, this.y]), [x, y] = fixed ?? [signal.x, signal.y];
    [this.x, this.y, this.zoom] = [this.x + (x - this.x) * share, this.y + (y - this.y) * share, zoom];
    if (zoom === 1) this.home();
  }

  listen(canvas) {
    let last, moved;
    canvas.onpointerdown = event => { [last, moved] = [event, 0]; };
    canvas.onpointermove = event => {
      if (!last || !event.buttons) return;
      const dx = event.clientX - last.clientX, dy = event.clientY - last.clientY;
      [this.x, this.y, last, moved] = [this.x - dx / this.scale, this.y + dy / this.scale, event, moved + Math.hypot(dx, dy)];
      this.draw();
    };
    canvas.onclick = event => {
      if (moved > 4) return;
      const {x, y} = this.nearest(this.place(event));
      [this.x, this.y, this.zoom] = [x, y, Math.max(this.zoom, 2 / this.whole)];
      this.draw();
    };
    canvas.onwheel = event => {
      if (!event.ctrlKey) return;  // a plain wheel scrolls the page; a touchpad's pinch sets this too
      event.preventDefault();
      this.zoomBy(Math.exp(-clamp(event.deltaY, -40, 40) / 100), this.place(event));
      this.draw();
    };
  }

  // Draws the roads and a scale. Returns the pen, and a quick form of `pixel`.
  begin(canvas) {
    const {scale, height} = this, [left, top] = this.pixel(0, 0), context = pen(canvas, height);
    canvas.style.touchAction = this.zoom > 1 ? "none" : "auto";
    context.save();
    context.transform(scale, 0, 0, -scale, left, top);
    Object.assign(context, {strokeStyle: ROAD, lineWidth: Math.max(3.4, 2 / scale)}).stroke(this.road.path);
    context.restore();
    const metres = [10, 20, 50, 100, 200, 500, 1000, 2000].find(length => length * scale > 40) ?? 5000;
    context.fillRect(8, height - 9, metres * scale, 1.5);
    context.fillText(`${metres} m`, 8, height - 18);
    return [context, (x, y) => [left + x * scale, top - y * scale]];
  }
}
