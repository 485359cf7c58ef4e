// A burst's samples and the waves fitted to them, for the explorer and for the front page.
//
// `tables` and `velocity` come from a script that site_explorer.py writes when the site is built.
// Velocities here are in units of the true amplitude, and times in periods.

const element = (id) => document.getElementById(id);
const spread = (count, span) =>
  Array.from({ length: count }, (_, k) => span * ((k + 0.5) / count - 0.5));
const percent = (share) => `±${short(100 * share)} %`;
// The sum of the rows of `matrix`, each times its weight.
const mix = (weights, matrix) =>
  matrix[0].map((_, column) => weights.reduce((sum, w, row) => sum + w * matrix[row][column], 0));

const TIMES = spread(120, tables.periodsShown);

// A fit's offset from the mean flow and its two parts, from its errors for unit noise.
function fitted(setting, [flow, a, b]) {
  const { noise } = setting;
  return [noise * flow, tables.parts[0] + noise * a, tables.parts[1] + noise * b];
}

// Some samples of the bursts around the times `middles`: as many as can be drawn.
function samples(setting, middles) {
  const span = Math.min(setting.periods, tables.periodsShown);
  const inView = Math.round((setting.samples * span) / setting.periods);
  const count = Math.min(inView, Math.floor(tables.sampleDraws.length / middles.length));
  return middles
    .flatMap((middle) => spread(count, span).map((time) => middle + time))
    .map((t, k) => [t, velocity(t, 0, ...tables.parts) + setting.noise * tables.sampleDraws[k]]);
}

function drawWaves(id, style, setting, middles, errors) {
  const size = 1000 * setting.trueAmplitude; // in mm/s
  const curve = (wave) => TIMES.map((time) => [time, size * velocity(time, ...wave)]);
  const series = errors.map((error) => ({ style, points: curve(fitted(setting, error)) }));
  series.push({ style: "truth", points: curve([0, ...tables.parts]) });
  if (!setting.obstacle) {
    const points = samples(setting, middles).map(([time, value]) => [time, size * value]);
    series.push({ style: "samples", points, dots: true });
  }
  const xAxis = linearAxis("time (acoustic periods)", tables.periodsShown / 2);
  const yAxis = linearAxis("velocity − flow (mm/s)", tables.amplitudesShown * size);
  drawChart(element(id).querySelector("svg"), xAxis, yAxis, series);
}
