// Draws the plots. Text reaches the page through textContent only.
"use strict";
(() => {
  const HEIGHT = 140;
  const FONT = "11px system-ui, sans-serif";
  const DAY = 86400;
  // uPlot's own go from one minute to five, which leaves a narrow plot with a single tick.
  const TICK_SECONDS = [
    ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count, 60 * count]),
    ...[1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 720, 2160, 8760].map((hours) => 3600 * hours),
  ].sort((a, b) => a - b);
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const stamp = (seconds) => new Date(seconds * 1000).toISOString();
  const plots = [];

  function number(value, digits) {
    const size = Math.abs(value);
    const rounded = Number(value.toPrecision(digits));
    return size !== 0 && (size >= 1e7 || size < 1e-4) ? rounded.toExponential() : String(rounded);
  }

  function tickLabels(ticks) {
    // As few digits as tell the ticks apart.
    for (let digits = 3; ; digits++) {
      const labels = ticks.map((tick) => number(tick, digits));
      if (new Set(labels).size === labels.length || digits === 15) return labels;
    }
  }

  function timeLabels(_plot, ticks, _axis, _space, step) {
    const clock = (tick) => stamp(tick).slice(11, step >= 60 ? 16 : 19);
    return ticks.map((tick) => (tick % DAY === 0 && step >= 3600 ? stamp(tick).slice(5, 10) : clock(tick)));
  }

  function rule(plot, name, dashes, x0, y0, x1, y1) {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    ctx.beginPath();
    ctx.strokeStyle = colour(name);
    ctx.lineWidth = 1.25 * uPlot.pxRatio;
    ctx.setLineDash(dashes.map((length) => length * uPlot.pxRatio));
    ctx.moveTo(x0, y0);
    ctx.lineTo(x1, y1);
    ctx.stroke();
    ctx.restore();
  }

  function drawMarks(plot, data) {
    const { left, top, width, height } = plot.bbox;
    const x = (time) => plot.valToPos(time, "x", true);
    const level = (value, name, dashes) => {
      const y = plot.valToPos(value, "y", true);
      if (value !== null) rule(plot, name, dashes, left, y, left + width, y);
    };
    const [from, to] = data.window.map((time) => Math.min(Math.max(x(time), left), left + width));
    plot.ctx.save();
    plot.ctx.fillStyle = colour("incident");
    plot.ctx.fillRect(from, top, to - from, height);
    plot.ctx.fillStyle = colour("cause");
    for (const [first, last] of data.firings ?? []) {
      const [start, end] = [Math.max(x(first), left), Math.min(x(last), left + width)];
      const thick = 4 * uPlot.pxRatio;
      if (start <= end) plot.ctx.fillRect(start, top + height - thick, Math.max(end - start, thick / 2), thick);
    }
    plot.ctx.restore();
    level(data.baseline, "muted", [1.5, 3]);
    level(data.threshold, "warn", [6, 4]);
    data.peer.forEach(([time, value], index) => {
      const [before, last] = data.peer[index - 1] ?? [time, null];
      const y = (one) => plot.valToPos(one, "y", true);
      if (value !== null && last !== null) rule(plot, "good", [], x(before), y(last), x(time), y(value));
    });
    level(data.limit, "text", []);
    for (const at of data.changes) rule(plot, "change", [3, 2], x(at), top, x(at), top + height);
    if (data.onset !== null) rule(plot, "cause", [], x(data.onset), top, x(data.onset), top + height);
  }

  function valueRange(data, low, high) {
    const peer = data.peer.map(([, value]) => value);
    const levels = [low, high, data.baseline, data.threshold, data.limit, ...peer].filter((level) => level !== null);
    if (!levels.length) return [0, 1];
    return uPlot.rangeNum(Math.min(...levels), Math.max(...levels), 0.1, true);
  }

  // A line cannot show a sample between two gaps.
  function loneSamples(plot) {
    const values = plot.data[1];
    const gap = (index) => (values[index] ?? null) === null;
    return [...values.keys()].filter((index) => !gap(index) && gap(index - 1) && gap(index + 1));
  }

  function draw(holder) {
    const data = JSON.parse(holder.dataset.plot);
    const readout = holder.parentElement.querySelector(".readout");
    const resting = readout.textContent;
    const axis = { font: FONT, stroke: () => colour("muted"), ticks: { show: false }, gap: 4 };
    const grid = { stroke: () => colour("grid"), width: 1 };
    const line = () => colour("signal");
    const showCursor = ({ cursor: { idx } }) => {
      if (idx === null || idx === undefined) return (readout.textContent = resting);
      const value = data.values[idx] === null ? "no sample" : `${number(data.values[idx], 5)} ${data.unit}`;
      const when = stamp(data.times[idx]).slice(data.span[1] - data.span[0] > DAY / 2 ? 0 : 11, 19);
      readout.textContent = `${when.replace("T", " ")} UTC: ${value}`;
    };
    // Long units are left to the caption.
    const suffix = data.unit.length > 4 && !data.unit.endsWith("B/s") ? "" : data.unit.replace(/^(?=\w\w|s|h|B)/, " ");
    const valueLabels = (_plot, ticks) => tickLabels(ticks).map((label) => label + suffix);
    const widest = (labels) => Math.max(...(labels ?? []).map((label) => label.length), 3);
    const options = {
      width: holder.clientWidth,
      height: HEIGHT,
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, sync: { key: String(data.window) }, drag: { x: false, y: false } },
      scales: {
        // As plain numbers, ticks fall on whole UTC hours and days wherever the reader is.
        x: { time: false, range: () => data.span },
        y: { range: (_plot, low, high) => valueRange(data, low, high) },
      },
      axes: [
        { ...axis, grid, size: 24, gap: 7, space: 62, incrs: TICK_SECONDS, values: timeLabels },
        { ...axis, grid, size: (_plot, labels) => 12 + 7 * widest(labels), space: 26, values: valueLabels },
      ],
      series: [{}, { stroke: line, width: 1.75, points: { show: false, size: 5, fill: line, filter: loneSamples } }],
      hooks: { drawAxes: [(plot) => drawMarks(plot, data)], setCursor: [showCursor] },
    };
    const plot = new uPlot(options, [data.times, data.values], holder);
    plots.push(plot);
    return plot;
  }

  // A plot is drawn when it first has a width, so those in closed sections cost nothing.
  for (const holder of document.querySelectorAll("[data-plot]")) {
    let plot = null;
    new ResizeObserver(() => {
      if (!holder.clientWidth) return;
      if (plot) plot.setSize({ width: holder.clientWidth, height: HEIGHT });
      else plot = draw(holder);
    }).observe(holder);
  }
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    for (const plot of plots) plot.redraw(false);
  });
})();
