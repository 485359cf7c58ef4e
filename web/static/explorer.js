// The live explorer: reads the sliders, looks their setting up, and draws four panels.
//
// `tables` and `amplitude` come from explorer_tables.js, and the first two panels from waves.js.
// Velocities here are in units of the true amplitude, and times in periods.

const BOUNDS = ["mean_flow", "amplitude", "pooled"];

function readControls() {
  const chosen = tables.cases[element("case").value];
  const [flow, snr, count] = ["flow", "snr", "count"].map((id) => element(id).valueAsNumber);
  const noise = tables.noise[snr];
  const bound = (name, stop = flow) =>
    chosen.bounds[name][stop] * noise * (name === "pooled" ? tables.pooledFactor[count] : 1);
  const fits = tables.fits[chosen.frequency][flow];
  return {
    ...fits,
    pooled: fits.pooled?.[count],
    trueAmplitude: chosen.amplitude,
    flow: tables.flows[flow],
    snr: tables.snrs[snr],
    count: tables.counts[count],
    noise,
    bound,
  };
}

function drawBounds(setting) {
  const curves = [...BOUNDS, "short", "long"].map((name) => ({
    style: BOUNDS.includes(name) ? name : "asymptotes",
    points: tables.flows.map((flow, stop) => [flow, 100 * setting.bound(name, stop)]),
  }));
  const marks = BOUNDS.map((name) => ({
    style: `${name} here`,
    points: [[setting.flow, 100 * setting.bound(name)]],
    dots: true,
  }));
  const xAxis = logAxis("mean flow (m/s)", 0.004, 40, [0.01, 0.1, 1, 10]);
  // The axis stays put while the flow is dragged, and grows only to keep the dots in view.
  const errors = marks.map((mark) => mark.points[0][1]).filter(Number.isFinite);
  const [low, high] = [Math.min(2e-3, ...errors) / 2, Math.max(5e5, ...errors) * 2];
  const yAxis = logAxis("error (%)", low, high, [0.01, 1, 100, 10000]);
  drawChart(element("bounds").querySelector("svg"), xAxis, yAxis, [...curves, ...marks]);
}

function drawScatter(setting) {
  const trueFlow = setting.flow / setting.trueAmplitude;
  const inPercent = (flow, wave) => [(100 * flow) / trueFlow, 100 * wave];
  let series = [];
  if (!setting.obstacle) {
    const estimates = tables.estimateDraws.map((draw) => {
      const [flow, a, b] = fitted(setting, mix(draw, setting.response));
      return inPercent(flow, amplitude(a, b) - 1);
    });
    const ellipse = tables.circle.map((point) =>
      inPercent(...mix(point, setting.ellipse).map((error) => setting.noise * error)),
    );
    series = [
      { style: "amplitude estimates", points: estimates, dots: true },
      { style: "ellipse", points: ellipse },
    ];
  }
  const points = series.flatMap((one) => one.points);
  const reach = (axis) => 1.1 * Math.max(0, ...points.map((point) => Math.abs(point[axis]))) || 1;
  const xAxis = linearAxis("error of the mean flow (%)", reach(0));
  const yAxis = linearAxis("error of the amplitude (%)", reach(1));
  drawChart(element("scatter").querySelector("svg"), xAxis, yAxis, series);
}

function verdict(setting) {
  if (setting.obstacle) return setting.obstacle;
  const goal = `a target of ${percent(tables.goodError)} in the amplitude`;
  if (setting.bound("amplitude") <= tables.goodError) return `One burst is enough for ${goal}.`;
  if (setting.bound("pooled") <= tables.goodError) return `Only pooling meets ${goal}.`;
  return `Pool more bursts to meet ${goal}.`;
}

function writeText(setting) {
  const { flow, snr, count } = setting;
  const shown = { flow: `${flow} m/s`, snr: `${short(snr)} dB`, count };
  for (const [id, text] of Object.entries(shown)) {
    element(id).nextElementSibling.textContent = text;
    element(id).setAttribute("aria-valuetext", text);
  }
  for (const name of BOUNDS) {
    const error = setting.bound(name); // NaN where too few bursts are pooled for the bound to hold
    const text = Number.isNaN(error) ? `needs ${tables.fewestPooled} bursts` : percent(error);
    element(`${name}-error`).textContent = text;
  }
  element("verdict").textContent = verdict(setting);
  element("live").classList.toggle("impossible", Boolean(setting.obstacle));

  const captions = {
    single: `One burst: ${short(setting.periods ?? 0)} periods, ${setting.samples} samples`,
    pooled: `Pooling ${setting.count} of these bursts`,
    scatter: `${tables.estimateDraws.length} bursts, fitted one by one`,
  };
  for (const [id, text] of Object.entries(captions)) {
    element(id).querySelector("b").textContent = setting.obstacle ? "Too few samples to fit" : text;
  }
}

function redraw() {
  const setting = readControls();
  const draws = setting.obstacle ? [] : tables.curveDraws;
  const single = draws.map((draw) => mix(draw, setting.response));
  // The mean flows of a pooled fit belong to its bursts, so its wave has no offset.
  const pooled = setting.obstacle ? [] : setting.pooled.map((parts) => [0, ...parts]);
  drawWaves("single", "amplitude", setting, [0], single);
  drawWaves("pooled", "pooled", setting, tables.arrivals.slice(0, setting.count), pooled);
  drawBounds(setting);
  drawScatter(setting);
  writeText(setting);
}

function loadCase() {
  const chosen = tables.cases[element("case").value];
  element("flow").value = chosen.flow;
  element("snr").value = chosen.snr;
  redraw();
}

// A slider's value is an index into its list of stops.
const STOPS = { flow: tables.flows, snr: tables.snrs, count: tables.counts };
for (const [id, stops] of Object.entries(STOPS)) {
  element(id).max = stops.length - 1;
  element(id).addEventListener("input", redraw);
}
for (const name of Object.keys(tables.cases)) {
  element("case").add(new Option(name));
}
element("case").value = tables.first.case;
element("case").addEventListener("change", loadCase);
element("restore").addEventListener("click", loadCase);
element("count").value = tables.first.count;
loadCase();
