// Draws the map's arrows between the boxes, wherever the browser has put them.
"use strict";
(() => {
  const PORT_SPACING = 12;
  const HEAD = 6;

  // Works along the layers and across them, so that one code serves rows and columns.
  function draw(map) {
    const frame = map.getBoundingClientRect();
    const sideways = getComputedStyle(map).flexDirection === "row";
    const xy = (along, across) => (sideways ? [along, across] : [across, along]);
    const boxes = {};
    for (const box of map.querySelectorAll("[data-box]")) {
      const { left, top, width, height } = box.getBoundingClientRect();
      const [start, side] = xy(left - frame.left, top - frame.top);
      const [length, breadth] = xy(width, height);
      boxes[box.dataset.box] = { start, end: start + length, middle: side + breadth / 2, breadth, before: [], after: [] };
    }

    const arrows = [...map.querySelectorAll("[data-boxes]")].map((element) => {
      const stops = JSON.parse(element.dataset.boxes).map((id) => boxes[id]);
      const forward = stops[0].start < stops[1].start;
      const hops = stops.slice(1).map((to, index) => {
        const from = stops[index];
        const leaves = { along: forward ? from.end : from.start, towards: to.middle };
        const arrives = { along: forward ? to.start : to.end, towards: from.middle };
        from[forward ? "after" : "before"].push(leaves);
        to[forward ? "before" : "after"].push(arrives);
        return [leaves, arrives];
      });
      return { element, hops, direction: forward ? 1 : -1 };
    });

    // Arrows that meet one side of a box are spread over it, in the order of their other ends.
    for (const box of Object.values(boxes)) {
      for (const ports of [box.before, box.after]) {
        const spacing = Math.min(PORT_SPACING, box.breadth / (ports.length + 1));
        ports.sort((a, b) => a.towards - b.towards);
        ports.forEach((port, place) => (port.across = box.middle + spacing * (place - (ports.length - 1) / 2)));
      }
    }

    for (const { element, hops, direction } of arrows) {
      const tip = hops.at(-1)[1];
      const neck = tip.along - direction * (HEAD + 2);
      const curves = hops.map(([from, to]) => {
        const end = to === tip ? neck : to.along;
        const half = (from.along + end) / 2;
        return `${xy(from.along, from.across)}C${xy(half, from.across)} ${xy(half, to.across)} ${xy(end, to.across)}`;
      });
      const point = xy(tip.along - direction * 2, tip.across);
      element.querySelector(".shaft").setAttribute("d", `M${curves.join("L")}L${point}`);
      element.querySelector(".head").setAttribute("d", `M${xy(neck, tip.across - 4)}L${point}L${xy(neck, tip.across + 4)}`);
      const [from, to] = hops[0];
      const [x, y] = xy((from.along + to.along - direction * HEAD) / 2, (from.across + to.across) / 2);
      element.querySelector("text")?.setAttribute("transform", `translate(${x} ${y})`);
    }
  }

  for (const map of document.querySelectorAll(".map")) {
    new ResizeObserver(() => map.clientWidth && draw(map)).observe(map);
  }
})();
