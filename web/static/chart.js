// Just enough plotting for the explorer: axes, lines and dots in an SVG, styled by explorer.css.

const CHART = { width: 380, height: 190, left: 58, right: 370, top: 6, bottom: 156 };

// Three significant digits, without an exponent.
const short = (value) => String(Number(value.toPrecision(3))).replace("-", "−");

// An axis places a value at a share of its length, from 0 to 1.
function linearAxis(label, reach) {
  const decade = 10 ** Math.floor(Math.log10(reach / 2));
  const step = decade * [5, 2, 1].find((factor) => factor * decade <= reach / 2);
  const steps = Math.floor(reach / step);
  const ticks = Array.from({ length: 2 * steps + 1 }, (_, k) => (k - steps) * step);
  return { label, ticks, place: (value) => (value / reach + 1) / 2 };
}

function logAxis(label, low, high, ticks) {
  return { label, ticks, place: (value) => Math.log(value / low) / Math.log(high / low) };
}

// `series` is a list of {style, points, dots}: a CSS class, [x, y] pairs, and whether to mark the
// points or to join them.
function drawChart(svg, xAxis, yAxis, series) {
  const { width, height, left, right, top, bottom } = CHART;
  const x = (value) => (left + (right - left) * xAxis.place(value)).toFixed(1);
  const y = (value) => (bottom + (top - bottom) * yAxis.place(value)).toFixed(1);
  const frame = `x="${left}" y="${top}" width="${right - left}" height="${bottom - top}"`;

  const xTicks = xAxis.ticks.map(
    (tick) => `<path class="grid" d="M${x(tick)} ${top}V${bottom}"/>
      <text x="${x(tick)}" y="${bottom + 14}" text-anchor="middle">${short(tick)}</text>`,
  );
  const yTicks = yAxis.ticks.map(
    (tick) => `<path class="grid" d="M${left} ${y(tick)}H${right}"/>
      <text x="${left - 4}" y="${y(tick)}" dy="4" text-anchor="end">${short(tick)}</text>`,
  );
  const paths = series.map(({ style, points, dots }) => {
    const known = points.filter((point) => point.every(Number.isFinite));
    const places = known.map(([u, v]) => `${x(u)} ${y(v)}`);
    // A dot is a line of no length whose ends are capped.
    const steps = places.map((place, k) => (dots ? `M${place}h0` : `${k ? "L" : "M"}${place}`));
    return `<path class="series ${style}" d="${steps.join("")}"/>`;
  });

  if (!svg.firstChild) {
    // The first layer holds the axes. The second holds the data, and cuts off what leaves the frame.
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    svg.innerHTML = `<g/><svg ${frame} viewBox="${left} ${top} ${right - left} ${bottom - top}"/>`;
  }
  fill(
    svg.firstChild,
    `${xTicks.join("")}${yTicks.join("")}<rect class="frame" ${frame}/>
    <text x="${(left + right) / 2}" y="${height - 5}" text-anchor="middle">${xAxis.label}</text>
    <text transform="translate(10 ${(top + bottom) / 2}) rotate(-90)" text-anchor="middle"
      >${yAxis.label}</text>`,
  );
  fill(svg.lastChild, paths.join(""));
}

// Laying out text is the slow part of a redraw, so a layer that has not changed is left alone.
function fill(layer, markup) {
  if (layer.markup !== markup) layer.innerHTML = layer.markup = markup;
}
