// Draws the report's charts with BokehJS. Text from a log is only ever set as textContent, or
// drawn as a tick label on the canvas.

const ARRAYS = DATA.arrays.map((text) => {
  const bytes = Uint8Array.from(atob(text.slice(1)), (character) => character.charCodeAt(0));
  return new { 2: Uint16Array, 4: Float32Array, 8: Float64Array }[text[0]](bytes.buffer);
});
const PANEL_HEIGHT = 88, CHART_HEIGHT = 250, AXIS_HEIGHT = 24, LEFT = 66, RIGHT = 14;

function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), className && { className });
  made.append(...children);
  return made;
}

function theme(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

function swatch(mark) {
  const made = element("i", `swatch ${mark.kind}${mark.dashed ? " dashed" : mark.width < 0.7 ? " thin" : ""}`);
  made.style.color = `var(--${mark.color})`;
  made.style.opacity = Math.max(0.25, mark.alpha ?? mark.alphas?.[0] ?? 1);
  return made;
}

// The position of the last value that is not above x, or -1.
function before(values, x) {
  let low = 0, high = values.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= x) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function isStepped(mark) {
  return mark.x.length > mark.y.length;
}

// The corners of the part of a line or area that lies in [low, high], as `outline` in Python.
function outline(mark, low, high) {
  const first = Math.max(before(mark.x, low), 0);
  const last = Math.min(before(mark.x, high) + 1, mark.y.length - 1);
  const corners = { x: [], y: [], low: [] };
  const add = (x, y, at) => {
    corners.x.push(x), corners.y.push(y), corners.low.push(mark.low?.[at] ?? 0);
  };
  for (let at = first; at <= last; at++) {
    add(mark.x[at], mark.y[at], at);
    if (isStepped(mark)) add(mark.x[at + 1], (mark.ends ?? mark.y)[at], at);
  }
  return corners;
}

// What a line or area reads at x, as text.
function reading(mark, axis, x) {
  const at = before(mark.x, x);
  if (at < 0 || at >= mark.x.length - 1 || Number.isNaN(mark.y[at])) return null;
  const along = (x - mark.x[at]) / (mark.x[at + 1] - mark.x[at]);
  const between = (from, to) => from + (to - from) * along;
  const stepped = isStepped(mark);
  const y = between(mark.y[at], stepped ? (mark.ends ?? mark.y)[at] : mark.y[at + 1]);
  const low = mark.low ? between(mark.low[at], mark.low[stepped ? at : at + 1]) : 0;
  return Number.isFinite(y) ? spell(axis, Math.max(y - low, 0)) : null;
}

function dress(axis, positions, labels) {
  axis.ticker = new (class extends Bokeh.BasicTicker {
    get_ticks_no_defaults(low, high) {
      return { major: positions(Math.min(low, high), Math.max(low, high)), minor: [] };
    }
  })();
  axis.formatter = new (class extends Bokeh.BasicTickFormatter {
    doFormat(values) {
      return labels(values);
    }
  })();
  Object.assign(axis, {
    major_label_text_color: theme("grey"),
    major_label_text_font: theme("font"),
    major_label_text_font_size: "11px",
    axis_line_color: null,
    major_tick_line_color: null,
    major_tick_in: 0,
    major_tick_out: 3,
  });
}

// One plot. Of its layers it shows the one whose detail suits the stretch in view.
class Panel {
  constructor(chart, spec, isLast) {
    Object.assign(this, { chart, spec, glyphs: [] });
    for (const mark of spec.layers.flatMap((layer) => layer.marks)) {
      for (const [name, at] of Object.entries(mark.arrays)) mark[name] = ARRAYS[at];
    }
    const title = element("b", spec.term ? "term" : "", spec.title);
    if (spec.term) Object.assign(title, { tabIndex: 0 }).dataset.tip = spec.term;
    this.note = element("span");
    this.legend = element("span", "legend");
    this.box = element("div", "plot");
    const heading = element("div", "heading", ...(spec.title ? [title] : []), this.note, this.legend);
    chart.root.append(heading, this.box);
    const few = Math.max(1, 3.6 / chart.spec.panels.length) ** 0.8;
    this.height = chart.spec.zoomable || spec.title ? Math.round(PANEL_HEIGHT * spec.height * few) : CHART_HEIGHT;
    this.box.style.height = `${this.height + (isLast ? AXIS_HEIGHT : 0)}px`;
    this.makePlot(isLast);
  }

  makePlot(isLast) {
    const { x, clock, zoomable } = this.chart.spec, { y, rows } = this.spec, [start, end] = this.chart.view;
    const plot = (this.plot = Bokeh.Plotting.figure({
      sizing_mode: "stretch_width",
      height: this.height + (isLast ? AXIS_HEIGHT : 0),
      x_range: new Bokeh.Range1d({ start, end, ...(zoomable && { bounds: x.limits, min_interval: 1e-6 }) }),
      y_range: new Bokeh.Range1d({ start: y.limits[0], end: y.limits[1] }),
      x_axis_type: x.log ? "log" : "linear",
      y_axis_type: y.log ? "log" : "linear",
      extra_y_ranges: { panel: new Bokeh.Range1d({ start: 0, end: 1 }) },
      extra_y_scales: { panel: new Bokeh.LinearScale() },
      tools: [],
      toolbar_location: null,
      context_menu: null,
      min_border_left: LEFT,
      min_border_right: RIGHT,
      min_border_top: 5,
      min_border_bottom: 6,
      background_fill_color: null,
      border_fill_color: null,
      outline_line_color: null,
      lod_threshold: null,
    }));
    const [bottom] = plot.below, [left] = plot.left;
    const across = () => Math.max(2, (this.box.clientWidth - LEFT) / (x.scale === "time" ? 105 : 75));
    dress(bottom, (low, high) => ticks(x, clock, low, high, across()), (all) => tickLabels(x, clock, all));
    Object.assign(bottom, { visible: isLast, major_tick_line_color: theme("grey"), axis_line_color: theme("grey") });
    const down = Math.max(3.6, this.height / 30);
    if (rows.length) {
      const short = (name) => (name.length > 22 ? `${name.slice(0, 11)}…${name.slice(-10)}` : name);
      dress(left, () => rows.map((_, at) => at + 1), (all) => all.map((row) => short(rows[row - 1])));
    } else {
      dress(left, (low, high) => ticks(y, null, low, high, down), (all) => tickLabels(y, null, all));
    }
    for (const grid of plot.center) {
      Object.assign(grid, { ticker: left.ticker, grid_line_color: grid.dimension ? theme("rule") : null });
    }
    if (zoomable) this.addZoom(plot);
  }

  addZoom(plot) {
    const wheel = new Bokeh.WheelZoomTool({ dimensions: "width", modifiers: { ctrl: true }, maintain_focus: false });
    const drag = new Bokeh.BoxZoomTool({ dimensions: "width" });
    Object.assign(drag.overlay, { fill_color: theme("blue"), fill_alpha: 0.15, line_color: null });
    plot.add_tools(wheel, drag);
    // A finger on a chart has to scroll the page.
    plot.toolbar.active_drag = matchMedia("(pointer: coarse)").matches ? null : drag;
    plot.toolbar.active_scroll = wheel;
    plot.x_range.change.connect(() => this.chart.setView(plot.x_range.start, plot.x_range.end));
  }

  async show() {
    this.view = await Bokeh.Plotting.show(this.plot, this.box);
    await this.view.ready;
  }

  update(low, high) {
    const slack = (high - low) / 100, { layers, y } = this.spec;
    const covering = layers.filter(({ limits }) => limits[0] <= low + slack && limits[1] >= high - slack);
    const misfit = (layer) => Math.abs(Math.log(layer.suits / (high - low)));
    const layer = covering.reduce((best, next) => (misfit(next) < misfit(best) ? next : best), layers[0]);
    if (layer !== this.layer) this.use(layer);
    let least = Infinity, most = 0;
    for (const { mark, source } of this.glyphs) {
      if (mark.kind === "Line" || mark.kind === "Area") source.data = outline(mark, low, high);
      if (mark.kind === "Shade" && mark.names.length) source.data = this.named(mark, low, high);
      if (!mark.x || mark.scaled === false) continue;
      const { x, y: values } = source.data;
      for (let at = 0; at < x.length; at++) {
        const near = mark.kind === "Dots" ? 0 : 1;
        if (!(values[at] > 0) || (x[at + near] ?? x[at]) < low || (x[at - near] ?? x[at]) > high) continue;
        least = Math.min(least, values[at]), (most = Math.max(most, values[at]));
      }
    }
    if (this.chart.spec.zoomable && most) {
      this.plot.y_range.setv(y.log ? { start: least / 1.5, end: most * 1.5 } : { start: 0, end: most * DATA.headroom });
    }
  }

  // Shades at least two pixels wide, named where there is room.
  named(mark, low, high) {
    const pixel = (high - low) / Math.max(this.box.clientWidth - LEFT, 100), taken = [];
    const middle = Array.from(mark.left, (left, at) => (Math.max(left, low) + Math.min(mark.right[at], high)) / 2);
    const names = mark.names.map((name, at) => {
      const hidden = mark.right[at] < low || mark.left[at] > high;
      if (hidden || taken.some((other) => Math.abs(other - middle[at]) < 14 * pixel)) return "";
      return taken.push(middle[at]) && name;
    });
    const right = mark.right.map((x, at) => Math.max(x, mark.left[at] + 2 * pixel));
    return { left: mark.left, right, alphas: mark.alphas, middle, names };
  }

  use(layer) {
    this.layer = layer;
    this.plot.renderers = [];
    this.glyphs = layer.marks.map((mark) => ({ mark, source: this.add(mark) }));
    const listed = layer.marks.filter((mark) => mark.label && (mark.y ?? mark.left).length);
    this.legend.replaceChildren(...listed.map((mark) => element("span", "", swatch(mark), mark.label)));
    const { title, y } = this.spec, unit = title.toLowerCase().startsWith(y.label.split(" ")[0]) ? y.log && "log scale" : y.label;
    this.note.textContent = [unit, layer.note].filter(Boolean).join(" · ");
  }

  add(mark) {
    const lazy = mark.kind === "Line" || mark.kind === "Area", plot = this.plot;
    const data = lazy ? outline(mark, 0, 0) : Object.fromEntries(Object.keys(mark.arrays).map((name) => [name, mark[name]]));
    if (mark.names?.length) Object.assign(data, this.named(mark, 0, 1));
    const source = new Bokeh.ColumnDataSource({ data }), color = theme(mark.color);
    const field = (name) => ({ field: name }), x = field("x"), y = field("y");
    const fill = { source, fill_color: color, fill_alpha: mark.alpha ?? 0.7 };
    const sides = { left: field("left"), right: field("right"), line_color: null };
    if (mark.kind === "Line") {
      plot.line({ source, x, y, line_color: color, line_width: mark.width * 1.15, line_dash: mark.dashed ? [5, 4] : [] });
    } else if (mark.kind === "Area") {
      plot.varea({ ...fill, x, y1: field("low"), y2: y });
    } else if (mark.kind === "Dots") {
      plot.scatter({ ...fill, x, y, size: mark.x.length < 30 ? 8 : mark.x.length < 300 ? 5 : 3, line_color: null });
    } else if (mark.kind === "Boxes") {
      const seams = mark.notes.length ? {} : { line_color: color, line_width: 0.5 }; // of a heat map
      plot.quad({ ...fill, ...sides, ...seams, bottom: field("low"), top: y });
    } else {
      const place = { y_range_name: "panel", bottom: mark.strip ? 1 - DATA.strip : 0, top: 1 };
      plot.quad({ ...fill, ...sides, ...place, fill_alpha: field("alphas"), level: "image" });
      if (mark.names.length) {
        const font = { text_font: theme("font"), text_font_size: "11px", text_font_style: "bold", text_color: theme("ink") };
        const at = { x: field("middle"), y: 0.94, y_range_name: "panel", text_align: "center", text_baseline: "top" };
        plot.text({ source, text: field("names"), ...font, ...at });
      }
    }
    return source;
  }

  // The note of the box or dot under the pointer.
  noteAt(sx, sy) {
    const { x_scale, y_scale } = this.view.frame;
    for (const mark of this.layer.marks.filter(({ notes }) => notes?.length)) {
      const near = (scale, one, other, at) => {
        const ends = [scale.compute(one), scale.compute(other)], reach = mark.x ? 7 : 1;
        return at >= Math.min(...ends) - reach && at <= Math.max(...ends) + reach;
      };
      const found = mark.notes.find(
        (_, at) =>
          near(x_scale, (mark.left ?? mark.x)[at], (mark.right ?? mark.x)[at], sx) &&
          near(y_scale, (mark.low ?? mark.y)[at], mark.y[at], sy),
      );
      if (found) return found;
    }
    return null;
  }

  readings(x) {
    return this.layer.marks.flatMap((mark) => {
      const text = mark.label && ["Line", "Area"].includes(mark.kind) && reading(mark, this.spec.y, x);
      return text ? [element("div", "", swatch(mark), `${mark.label}: `, element("b", "", text))] : [];
    });
  }
}

class Chart {
  constructor(root, view) {
    this.root = root;
    this.spec = DATA.charts[root.dataset.chart];
    this.view = view ?? this.spec.x.limits;
    root.replaceChildren();
    this.panels = this.spec.panels.map((panel, at, all) => new Panel(this, panel, at === all.length - 1));
    this.label = element("div", "x-label");
    this.cursor = Object.assign(element("div", "cursor"), { hidden: true });
    root.append(this.label, this.cursor);
    this.update();
    for (const panel of this.panels) {
      panel.box.onpointermove = (event) => this.point(panel, event);
      panel.box.onpointerleave = () => ((this.cursor.hidden = true), hideTip());
    }
  }

  setView(start, end) {
    if (start === this.view[0] && end === this.view[1]) return;
    this.view = [start, end];
    for (const { plot } of this.panels) plot.x_range.setv({ start, end });
    this.update();
  }

  update() {
    const [low, high] = this.view, { x, clock } = this.spec;
    for (const panel of this.panels) panel.update(low, high);
    const decimals = decimalsFor((high - low) / 20), from = Math.floor(low * 10 ** decimals) / 10 ** decimals;
    this.label.textContent = clock ? `${x.label}: ${duration(high - low)} from ${instant(clock, from, decimals)}` : x.label;
    this.root.dataset.view = `${low} ${high}`;
    this.root.dispatchEvent(new Event("viewchange"));
  }

  // Shows [low, high], moved or cut to lie inside the window.
  zoom(low, high) {
    const [first, last] = this.spec.x.limits, width = Math.max(Math.min(high - low, last - first), 1e-6);
    const start = Math.max(Math.min(low, last - width), first);
    this.setView(start, start + width);
  }

  point(panel, event) {
    if (!panel.view || event.buttons) return hideTip();
    const box = panel.box.getBoundingClientRect(), sx = event.clientX - box.left;
    const x = panel.view.frame.x_scale.invert(sx), [low, high] = this.view;
    const inside = x >= low && x <= high, note = panel.noteAt(sx, event.clientY - box.top);
    Object.assign(this.cursor, { hidden: !inside || !this.spec.zoomable }).style.left = `${sx}px`;
    const rows = note ? note.split("\n").map((line) => element("div", "", line)) : panel.readings(x);
    if (!inside || !rows.length) return hideTip();
    const { x: axis, clock } = this.spec;
    const where = axis.scale === "time" ? instant(clock, x, decimalsFor((high - low) / 300)) : spell(axis, x);
    showTip(note ? rows : [element("b", "", where), ...rows], event.clientX, event.clientY);
  }
}
