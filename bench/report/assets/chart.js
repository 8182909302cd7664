// One figure on a canvas, with its caption, legend and pointer. figure.py describes `figure`.
const PALETTE = ["blue", "orange", "green", "purple", "teal", "pink", "brown", "red", "grey"];
const MARGIN_PX = { left: 46, right: 4, top: 6, bottom: 22 };

function addElement(parent, tag, className = "", text = "") {
  const element = Object.assign(document.createElement(tag), { className, textContent: text });
  return parent.appendChild(element);
}

function padded([low, high], share, log = false) {
  if (low > high) return log ? [1, 10] : [0, 1];
  if (log) return padded([Math.log(low), Math.log(high)], share).map(Math.exp);
  const room = (high - low) * share || Math.abs(high) * 0.1 || 1;
  return [low - room, high + room];
}

function wholeRange({ x: axis, marks }) {
  if (axis.time) return [axis.start_s, Math.max(axis.end_s, axis.start_s + 1)];
  if (axis.categories?.length) return [-0.5, axis.categories.length - 0.5];
  const heat = marks.find((mark) => mark.kind === "heat");
  if (heat) return extent(heat.x_edges);
  const ends = marks.flatMap((mark) => {
    const places = [mark.x, mark.x_end].flat().filter((x) => !axis.log || x > 0);
    const [low, high] = extent(places);
    return low > high ? [] : [low - (mark.width ?? 0) / 2, high + (mark.width ?? 0) / 2];
  });
  return padded(extent(ends), 0.04, axis.log);
}

class Chart {
  constructor(element, figure, view = new View()) {
    Object.assign(this, { element, view, hidden: new Set() });
    element.classList.add("chart");
    this.caption = addElement(element, "figcaption");
    this.canvas = addElement(element, "canvas");
    this.note = addElement(element, "p", "note");
    this.cursor = addElement(element, "div", "cursor");
    this.tip = addElement(element, "div", "tip");
    this.tip.hidden = this.cursor.hidden = true;
    view.charts.push(this);
    this.update(figure);
    this.listen();
  }

  update(figure) {
    this.figure = figure;
    figure.marks.forEach((mark, index) => {
      mark.colour ??= PALETTE[index % PALETTE.length];
      if (mark.kind === "heat") mark.limits ??= extent(mark.values.flat());
    });
    Object.assign(this.view, { whole: wholeRange(figure), log: Boolean(figure.x.log) });
    this.canvas.style.height = `${figure.height_px ?? 170}px`;
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", figure.title);
    this.note.textContent = figure.note ?? "";
    this.writeCaption();
    this.draw();
  }

  writeCaption() {
    const { title, unit, marks } = this.figure;
    this.caption.replaceChildren();
    addElement(this.caption, "h3", "", title);
    addElement(this.caption, "span", "note", unit ?? "");
    const legend = addElement(this.caption, "span", "legend");
    for (const { limits } of marks.filter((mark) => mark.kind === "heat")) {
      const key = addElement(legend, "span", "", numberText(limits[0]));
      const stops = HEAT_STOPS.map((stop) => `rgb(${stop})`);
      addElement(key, "i", "swatch heat").style.background = `linear-gradient(90deg, ${stops})`;
      key.append(numberText(limits[1]));
    }
    const keyed = marks.filter((mark) => !["heat", "spans", "rule"].includes(mark.kind));
    const names = new Set(keyed.map((mark) => mark.name));
    if (names.size < 2) return;
    for (const name of names) this.addKey(legend, keyed.findLast((mark) => mark.name === name));
  }

  addKey(legend, { name, kind, colour, opacity }) {
    const key = addElement(legend, "button");
    const swatch = addElement(key, "i", `swatch ${kind}`);
    Object.assign(swatch.style, { background: `var(--${colour})`, opacity: 1.5 * (opacity ?? 1) });
    key.append(name);
    key.setAttribute("aria-pressed", !this.hidden.has(name));
    key.onclick = () => {
      if (!this.hidden.delete(name)) this.hidden.add(name);
      key.setAttribute("aria-pressed", !this.hidden.has(name));
      this.draw();
    };
  }

  yRange(marks) {
    const values = marks.flatMap((mark) => {
      if (mark.kind === "rule") return [mark.y];
      if (!mark.y && !mark.low) return [];
      const indices = shown(mark, this.view.range);
      return [mark.y, mark.low, mark.high].flatMap((all) => extent(indices.map((i) => all?.[i])));
    });
    const fromZero = this.figure.from_zero || marks.some((mark) => mark.kind === "bars");
    const [least, most] = extent([...values.filter(Number.isFinite), fromZero ? 0 : null]);
    const [low, high] = padded([least, most], 0.06);
    const labelRoom = marks.some((mark) => mark.kind === "rule") ? 0.09 * (high - low) : 0;
    return [fromZero && least === 0 ? -0.01 * high : low, high + labelRoom];
  }

  yTicks(marks, range, { top, bottom }) {
    if (marks.some((mark) => mark.kind === "spans")) return [];
    const rows = marks.find((mark) => mark.kind === "heat")?.rows;
    if (!rows) return numberTicks(range, (bottom - top) / 26, this.figure.whole_numbers ? 1 : 0);
    const stride = Math.ceil((rows.length * 15) / (bottom - top));
    const place = makeScale([rows.length - 0.5, -0.5], range);
    return rows.map((text, row) => ({ at: place(row), text })).filter((_, i) => i % stride === 0);
  }

  drawSoon() {
    this.frame ??= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.frame = null;
    const { canvas, figure, view } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    if (width <= MARGIN_PX.left + MARGIN_PX.right) return;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "bevel" });

    const marks = figure.marks.filter((mark) => !this.hidden.has(mark.name));
    const bottom = height - MARGIN_PX.bottom - (figure.x.label ? 16 : 0);
    const box = { ...MARGIN_PX, right: width - MARGIN_PX.right, bottom };
    const yRange = this.yRange(marks);
    const yTicks = this.yTicks(marks, yRange, box);
    // Time axes keep one margin, so that they line up down the page.
    const widest = Math.max(0, ...yTicks.map((tick) => pen.measureText(tick.text).width));
    if (!figure.x.time) box.left = Math.min(Math.max(box.left, widest + 8), width / 2);
    const style = getComputedStyle(canvas);
    this.plot = {
      pen, box, marks,
      range: view.range,
      x: makeScale(view.range, [box.left, box.right], view.log),
      y: makeScale(yRange, [box.bottom, box.top]),
      colour: (name) => style.getPropertyValue(`--${name}`),
    };
    this.drawAxes(yTicks);
    for (const mark of marks) this.drawMark(mark);
  }

  drawAxes(yTicks) {
    const { pen, box, x, y, range, colour } = this.plot;
    const axis = this.figure.x;
    const rule = (...corners) => (trace(pen, corners), pen.stroke());
    Object.assign(pen, { strokeStyle: colour("grid"), fillStyle: colour("muted"), textAlign: "right" });
    for (const { at, text } of yTicks) {
      rule([box.left, Math.round(y(at)) + 0.5], [box.right, Math.round(y(at)) + 0.5]);
      pen.fillText(text, box.left - 6, y(at), box.left - 6);
    }
    pen.textAlign = "center";
    const ticks = xTicks(axis, range, box.right - box.left);
    const room = axis.categories?.length ? (box.right - box.left) / ticks.length - 4 : 200;
    let taken = -Infinity;
    for (const { at, text } of ticks) {
      const place = Math.round(x(at)) + 0.5;
      if (!axis.categories?.length) rule([place, box.top], [place, box.bottom + 4]);
      const natural = pen.measureText(text).width;
      const half = Math.min(natural, Math.max(room, 0.7 * natural)) / 2;
      const middle = Math.min(place, box.right + MARGIN_PX.right - half);
      if (middle - half < taken + 3) continue;
      pen.fillText(text, middle, box.bottom + 13, 2 * half);
      taken = middle + half;
    }
    pen.fillText(axis.label ?? "", (box.left + box.right) / 2, box.bottom + 30);
  }

  drawMark(mark) {
    const { pen, box, colour } = this.plot;
    pen.save();
    pen.beginPath();
    pen.rect(box.left, 0, box.right - box.left, box.bottom + 1);
    pen.clip();
    pen.textAlign = "left";
    pen.strokeStyle = pen.fillStyle = colour(mark.colour);
    MARKS[mark.kind].draw(mark, this.plot);
    pen.restore();
  }

  listen() {
    const { canvas, view } = this;
    const share = (px) => (px - this.plot.box.left) / (this.plot.box.right - this.plot.box.left);
    const inside = (px) => Math.min(Math.max(px, this.plot.box.left), this.plot.box.right);
    canvas.onpointerdown = (event) => {
      this.drag = { from: inside(event.offsetX), pans: event.shiftKey };
      canvas.setPointerCapture(event.pointerId);
      this.showTip(inside(event.offsetX), event.offsetY);
    };
    canvas.onpointermove = (event) => {
      const px = inside(event.offsetX);
      if (this.drag?.pans) {
        const shift = share(this.drag.from) - share(px);
        view.reframe(shift, 1 + shift);
        this.drag.from = px;
      }
      this.showTip(px, event.offsetY);
    };
    canvas.onpointerup = (event) => {
      const [from, to] = extent([this.drag?.from, inside(event.offsetX)]);
      this.drag = null;
      if (to - from < NEAR_PX) return;
      view.reframe(share(from), share(to));
      view.point(null);
    };
    canvas.onpointercancel = () => ((this.drag = null), view.point(null));
    canvas.onpointerleave = (event) => event.pointerType === "touch" || view.point(null);
    canvas.ondblclick = () => view.move("reset");
    canvas.onwheel = (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      const [at, factor] = [share(inside(event.offsetX)), Math.exp(event.deltaY / 300)];
      view.reframe(at - at * factor, at + (1 - at) * factor);
    };
    new ResizeObserver(() => this.drawSoon()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  showTip(px, py) {
    const { plot, tip, canvas } = this;
    const at = { px, py, x: plot.x.invert(px) };
    this.view.point(at.x);
    const readings = plot.marks.flatMap((mark) => MARKS[mark.kind].read(mark, at, plot));
    tip.textContent = [xText(this.figure.x, at.x), ...readings].join("\n");
    tip.hidden = false;
    const onLeft = px > canvas.clientWidth / 2;
    tip.style.top = `${canvas.offsetTop + 4}px`;
    tip.style.left = onLeft ? "" : `${canvas.offsetLeft + px + 12}px`;
    tip.style.right = onLeft ? `${this.element.clientWidth - canvas.offsetLeft - px + 12}px` : "";
  }

  // A hairline at the view's cursor, which widens to the selection during a drag.
  placeCursor() {
    const { cursor, plot, canvas, view } = this;
    this.tip.hidden = true;
    cursor.hidden = view.cursor == null || !plot;
    if (cursor.hidden) return;
    const [from, to] = extent([plot.x(view.cursor), this.drag?.from]);
    Object.assign(cursor.style, {
      left: `${canvas.offsetLeft + from}px`,
      width: `${to - from}px`,
      top: `${canvas.offsetTop + plot.box.top}px`,
      height: `${plot.box.bottom - plot.box.top}px`,
    });
  }
}
