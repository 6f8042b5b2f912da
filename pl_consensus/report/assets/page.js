// Draws each element of the class "plot" from its attribute data-plot, which `plots.py` writes.
// Users' names reach the page only as text.
(() => {
  "use strict";

  const BLUE = "#0060a8";
  const ORANGE = "#d55e00";
  const DARK = "#2f3b47";
  const SHADES = { suspect: "#c0000038", unusual: "#e69f0048", silent: "#8a949e40" };
  const AXIS_NAMES = {
    elapsed: "time since the start",
    local: "date",
    utc: "date, in UTC",
    row: "row",
    round: "round",
  };
  // The steps between ticks, in seconds, that read well on a clock.
  const CLOCK_STEPS = [
    0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600,
    900, 1800, 3600, 7200, 21600, 43200, 86400, 172800, 604800, 2592000, 31536000,
  ];
  // A 95% band reaches so many spreads to each side.
  const BAND = 1.96;

  const isDate = (kind) => kind === "local" || kind === "utc";
  const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

  function element(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function elapsedText(seconds) {
    const milliseconds = Math.round(seconds * 1000);
    const hours = Math.floor(milliseconds / 3600000);
    const minutes = Math.floor(milliseconds / 60000) % 60;
    const parts = [[hours, "h"], [minutes, "min"], [(milliseconds % 60000) / 1000, "s"]];
    return parts.filter(([count]) => count).map((part) => part.join(" ")).join(" ") || "0 s";
  }

  function momentText(kind, x) {
    if (x == null) return "";
    if (isDate(kind)) return new Date(x * 1000).toISOString().replace("T", " ").replace(/(\.000)?Z/, "");
    return kind === "elapsed" ? elapsedText(x) : String(x);
  }

  function timeAxis(kind) {
    const axis = { label: AXIS_NAMES[kind], labelSize: 20, size: isDate(kind) ? 50 : 32, space: 65 };
    if (kind === "elapsed") {
      return { ...axis, incrs: CLOCK_STEPS, values: (_, ticks) => ticks.map(elapsedText) };
    }
    if (!isDate(kind)) return axis;
    // For ticks at least so many seconds apart: their format, and what a new year or day adds.
    const formats = [
      [31536000, "{YYYY}", null, null, null],
      [2419200, "{MMM}", "\n{YYYY}", null, null],
      [86400, "{D} {MMM}", "\n{YYYY}", null, null],
      [60, "{HH}:{mm}", "\n{YYYY}-{MM}-{DD}", null, "\n{YYYY}-{MM}-{DD}"],
      [1, "{HH}:{mm}:{ss}", "\n{YYYY}-{MM}-{DD}", null, "\n{YYYY}-{MM}-{DD}"],
      [0.001, "{mm}:{ss}.{fff}", "\n{YYYY}-{MM}-{DD} {HH} h", null, null],
    ];
    return { ...axis, values: formats.map((format) => [...format, null, null, null, 1]) };
  }

  function valueAxis(unit) {
    const text = (tick) => (tick == null ? "" : rounded(tick, 10));
    const longest = (texts) => Math.max(3, ...(texts ?? []).map((each) => each.length));
    return {
      label: unit || null,
      labelSize: 18,
      values: (_, ticks) => ticks.map(text),
      size: (_, texts) => 18 + 7 * longest(texts),
    };
  }

  function shade(plot, events) {
    const { left, top, width, height } = plot.bbox;
    plot.ctx.save();
    for (const [sort, first, last] of events) {
      // A margin keeps an event of one row visible.
      const margin = 2 * devicePixelRatio;
      const from = Math.max(left, plot.valToPos(first, "x", true) - margin);
      const to = Math.min(left + width, plot.valToPos(last, "x", true) + margin);
      plot.ctx.fillStyle = SHADES[sort];
      if (from < to) plot.ctx.fillRect(from, top, to - from, height);
    }
    plot.ctx.restore();
  }

  // Each of `lines` has its `values`, and uPlot's options for a series.
  function draw(parent, { when, lines, unit, bands = [], events = [], logarithmic = false }) {
    const size = () => ({ width: parent.clientWidth || 300, height: 260 });
    const value = (_, number) => (number == null ? "" : rounded(number, 5));
    const options = {
      ...size(),
      padding: [10, 30, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      scales: { x: { time: isDate(when.kind) }, y: { distr: logarithmic ? 3 : 1 } },
      axes: [timeAxis(when.kind), valueAxis(unit)],
      series: [
        { label: "at", value: (_, x) => momentText(when.kind, x) },
        ...lines.map(({ values, ...series }) => ({ value, ...series })),
      ],
      bands,
      hooks: { drawClear: [(plot) => shade(plot, events)] },
    };
    const plot = new uPlot(options, [when.values, ...lines.map((line) => line.values)], parent);
    new ResizeObserver(() => parent.clientWidth && plot.setSize(size())).observe(parent);
    parent.plot = plot;
    return plot;
  }

  // A sensor's readings against its predictions. Where rows were merged, it has `lows` and `highs`.
  function drawReadings(parent, { readings, spreads, lows, highs, predicted, ...rest }) {
    const edge = { width: 0, points: { show: false } };
    const prediction = { label: "prediction", values: predicted, stroke: BLUE, points: { show: false } };
    if (!readings) {
      const lines = [
        { label: "highest reading", values: highs, stroke: "#8a949e" },
        { label: "lowest", values: lows, stroke: "#8a949e" },
        prediction,
      ];
      return draw(parent, { ...rest, lines, bands: [{ series: [1, 2], fill: "#8a949e80" }] });
    }
    const reach = (sign) =>
      predicted.map((mean, i) => (mean == null || spreads[i] == null ? null : mean + sign * BAND * spreads[i]));
    const dots = { show: true, size: 3, width: 0, fill: DARK };
    const lines = [
      // The band sets no limits, since in a long gap it would dwarf the readings.
      { label: "95% band up to", values: reach(1), auto: false, stroke: "#0060a840", ...edge },
      { label: "down to", values: reach(-1), auto: false, stroke: "#0060a840", ...edge },
      prediction,
      { label: "reading", values: readings, stroke: DARK, fill: DARK, paths: () => null, points: dots },
    ];
    return draw(parent, { ...rest, lines, bands: [{ series: [1, 2], fill: "#0060a830" }] });
  }

  function drawLines(parent, { lines, ...rest }) {
    const coloured = lines.map((line, index) => ({ ...line, width: 2, stroke: [BLUE, ORANGE][index] }));
    draw(parent, { ...rest, lines: coloured });
  }

  // IEEE 754 half precision: a sign, 5 bits of exponent and 10 of fraction. NaN becomes null.
  function half(bits) {
    const exponent = (bits >> 10) & 31;
    const fraction = (bits & 1023) / 1024;
    if (exponent === 31) return null;
    const size = exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14;
    return bits >> 15 ? -size : size;
  }

  // One sensor's trace, as `io/results/traces.py` packs it.
  function unpacked({ centre, scale, series }) {
    const numbers = (text, origin) => {
      const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
      const halves = Array.from(new Uint16Array(bytes.buffer), half);
      return halves.map((value) => (value == null ? null : origin + scale * value));
    };
    const entries = Object.entries(series);
    return Object.fromEntries(entries.map(([name, text]) => [name, numbers(text, name === "spreads" ? 0 : centre)]));
  }

  // Any sensor of any recording, with buttons to zoom, since a finger cannot drag.
  function drawExplorer(parent, { sensors, units, parts, events, first }) {
    const controls = element(parent, "div", { className: "controls" });
    const choice = (label, names, selected) => {
      const select = element(controls, "select", { ariaLabel: label, hidden: names.length < 2 });
      names.forEach((name) => element(select, "option", { textContent: name }));
      select.selectedIndex = selected;
      return select;
    };
    const sensor = choice("Sensor", sensors, first.sensor);
    const recording = choice("Recording", parts.map((part) => part.recording), first.part);
    const area = element(parent, "div");
    let plot = null;

    function show(limits) {
      const part = parts[recording.selectedIndex];
      const name = sensors[sensor.selectedIndex];
      const own = events.filter((event) => event.recording === part.recording && event.sensors.includes(name));
      plot?.destroy();
      plot = drawReadings(area, {
        ...unpacked(part.traces[sensor.selectedIndex]),
        when: part.when,
        unit: units[sensor.selectedIndex],
        events: own.map((event) => event.shade),
      });
      if (limits) plot.setScale("x", limits);
    }

    // Scale the width by `factor`, and move on by `shift` widths, within the data.
    function zoom(factor, shift) {
      const [start, end] = [plot.data[0][0], plot.data[0].at(-1)];
      const { min, max } = plot.scales.x;
      const width = Math.min((max - min) * factor, end - start);
      const wanted = (min + max - width) / 2 + shift * width;
      const from = Math.max(start, Math.min(wanted, end - width));
      plot.setScale("x", { min: from, max: from + width });
    }

    const buttons = [
      ["+", "Zoom in", 0.5, 0],
      ["−", "Zoom out", 2, 0],
      ["←", "Earlier", 1, -0.5],
      ["→", "Later", 1, 0.5],
      ["All", "Show all", Infinity, 0],
    ];
    for (const [textContent, title, factor, shift] of buttons) {
      element(controls, "button", { textContent, title, onclick: () => zoom(factor, shift) });
    }
    sensor.onchange = () => show({ min: plot.scales.x.min, max: plot.scales.x.max });
    recording.onchange = () => show();
    show();
  }

  const DRAW = { readings: drawReadings, lines: drawLines, explorer: drawExplorer };
  for (const parent of document.querySelectorAll(".plot")) {
    const { type, ...content } = JSON.parse(parent.dataset.plot);
    DRAW[type](parent, content);
  }
  // A link to an incident opens it.
  for (const link of document.querySelectorAll(".overview a")) {
    link.addEventListener("click", () => document.querySelector(link.hash)?.setAttribute("open", ""));
  }
})();
