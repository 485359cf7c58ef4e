// The front page's story: one slider for the flow, a particle, its burst, and the fits to it.
//
// `tables` and `position` come from story_tables.js, and the third panel is the explorer's first.
// The particle moves in slow motion, unless the reader has asked for less motion or has paused it.

const { optics } = tables;
const chosen = tables.cases[tables.first.case];
const STEPS = 600; // points of a burst's signal
const REST_MS = 900; // between one particle and the next
let trace, started, frame;

// The light at a position in m, over the brightest, from a table that is centred on the probe.
function light(place) {
  const index = place / optics.step + (optics.light.length - 1) / 2;
  const below = Math.floor(index);
  const [low, high] = [below, below + 1].map((k) => optics.light[k] ?? 0);
  return low + (high - low) * (index - below);
}

// The probe is drawn in µm. Each column of the table becomes a stop of a gradient.
function drawProbe() {
  const reach = (1e6 * optics.step * (optics.light.length - 1)) / 2;
  const stops = optics.light.map(
    (level, k) => `<stop offset="${k / (optics.light.length - 1)}" stop-opacity="${level}"/>`,
  );
  const svg = element("probe").querySelector("svg");
  svg.setAttribute("viewBox", `${-reach} ${-reach / 2} ${2 * reach} ${reach}`);
  svg.innerHTML = `<linearGradient id="fringes">${stops.join("")}</linearGradient>
    <ellipse rx="${reach}" ry="${0.36 * reach}" fill="url(#fringes)"/>
    <text y="${0.47 * reach}" text-anchor="middle">flow and sound →</text>
    <circle class="glow" r="8"/><circle class="particle" r="2.5"/>`;
}

// Show the particle at this share of its way, and as much of its signal as `shown` says.
function drawParticle(share, shown = share) {
  const { place, level } = trace[Math.round(share * (STEPS - 1))];
  for (const circle of element("probe").querySelectorAll("circle")) {
    circle.setAttribute("cx", (1e6 * place).toFixed(2));
  }
  element("probe").querySelector(".glow").setAttribute("opacity", level.toFixed(2));
  const points = trace.slice(0, shown * STEPS).map(({ ms, level }) => [ms, level]);
  const half = trace.at(-1).ms;
  // The panel is too small for ticks on a phone, so its label states the duration.
  const xAxis = { ...linearAxis(`time: ${short(2 * half)} ms in all`, half), ticks: [] };
  const yAxis = { label: "", ticks: [], place: (level) => level / 1.05 };
  drawChart(element("burst").querySelector("svg"), xAxis, yAxis, [{ style: "samples", points }]);
}

function animate(now) {
  started ??= now;
  // A faster particle crosses sooner, but never so fast that its flashes would flicker.
  const crossing = 3000 + 1500 * trace.at(-1).ms;
  drawParticle(Math.min(1, ((now - started) % (crossing + REST_MS)) / crossing));
  frame = requestAnimationFrame(animate);
}

function play(isPlaying) {
  cancelAnimationFrame(frame);
  frame = isPlaying ? requestAnimationFrame(animate) : undefined;
  element("play").textContent = isPlaying ? "pause" : "play";
  if (!isPlaying) drawParticle(0.5, 1);
}

function redraw() {
  const stop = element("flow").valueAsNumber;
  const flow = tables.flows[stop];
  const noise = tables.noise[chosen.snr];
  const setting = { ...tables.fits[chosen.frequency][stop], trueAmplitude: chosen.amplitude, noise };
  const errors = tables.curveDraws.map((draw) => mix(draw, setting.response));
  drawWaves("single", "amplitude", setting, [0], errors);

  const parts = tables.parts.map((part) => chosen.amplitude * part);
  trace = spread(STEPS, setting.periods).map((periods) => {
    const place = position(periods, flow, ...parts) / chosen.frequency;
    return { ms: (1000 * periods) / chosen.frequency, place, level: light(place) };
  });
  if (!frame) drawParticle(0.5, 1);

  element("flow").nextElementSibling.textContent = `${flow} m/s`;
  element("flow").setAttribute("aria-valuetext", `${flow} m/s`);
  const error = chosen.bounds.amplitude[stop] * noise;
  const advice = error <= tables.goodError ? "Now raise the flow." : "The fits fan out.";
  element("verdict").textContent =
    `The burst covers ${short(setting.periods)} periods of the sound, and gives its amplitude ` +
    `to ${percent(error)} at best. ${advice}`;
}

const calm = matchMedia("(prefers-reduced-motion: reduce)");
element("flow").max = tables.flows.length - 1;
element("flow").value = chosen.flow;
element("flow").addEventListener("input", redraw);
element("play").addEventListener("click", () => play(!frame));
calm.addEventListener("change", () => play(!calm.matches));
drawProbe();
redraw();
play(!calm.matches);
