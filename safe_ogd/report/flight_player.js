// The time slider of the 3D view. `data` holds scene.py's moments, and the ids of the view and the charts.
const ARROW_M_PER_GUST = 0.5;
const view = document.getElementById(data.view);
const traces = ["map", "polytope", "gust", "vehicle"].map((name) => view.data.findIndex((t) => t.meta === name));
const last = data.time.length - 1;

const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const button = make("button", { textContent: "Play" });
const slider = make("input", { type: "range", min: 0, max: last, value: data.first, ariaLabel: "Time" });
const readout = make("output");
const player = make("div", { className: "player" });
player.append(button, slider, readout);
view.after(player);

const GAP = [null, null, null];
const columns = (points) => [0, 1, 2].map((axis) => points.map((point) => point[axis]));
const segments = (ends) => ends.flatMap((end, i) => (i % 2 ? [end, GAP] : [end]));

function arrow(from, gust) {
  const along = gust.map((value) => value * ARROW_M_PER_GUST);
  const across = Math.hypot(along[0], along[1]) > 0.05 ? [-along[1], along[0], 0] : [along[2], 0, 0];
  const at = (ahead, aside) => from.map((value, axis) => value + ahead * along[axis] + aside * across[axis]);
  return [from, at(1, 0), GAP, at(0.75, 0.12), at(1, 0), at(0.75, -0.12)];
}

function show() {
  const i = slider.valueAsNumber;
  const [time, position, gust] = [data.time[i], data.position[i], data.gust[i]];
  const map = data.map.map((column) => column.slice(0, data.mapCount[i]));
  const parts = [map, ...[segments(data.edges[i]), arrow(position, gust), [position]].map(columns)];
  const [x, y, z] = columns(parts);
  Plotly.restyle(view, { x, y, z, "marker.color": [map[2], undefined, undefined, undefined] }, traces);
  for (const id of data.charts) Plotly.relayout(id, { "shapes[0].x0": time, "shapes[0].x1": time });
  const vector = (values) => `(${values.map((value) => value.toFixed(1)).join(", ")})`;
  readout.textContent =
    `t = ${time.toFixed(2)} s · ${data.state[i]} · at ${vector(position)} m · ${data.gustKind} gust ${vector(gust)} m/s²`;
}

function seek(time) {
  const i = data.time.findIndex((moment) => moment >= time);
  const wanted = i < 0 ? last : i;
  if (wanted !== slider.valueAsNumber) {
    slider.value = wanted;
    show();
  }
}

let timer = null;
function pause() {
  clearInterval(timer);
  timer = null;
  button.textContent = "Play";
}

button.onclick = () => {
  if (timer !== null) return pause();
  const from = data.time[slider.valueAsNumber === last ? 0 : slider.valueAsNumber];
  const started = performance.now();
  button.textContent = "Pause";
  timer = setInterval(() => {
    seek(from + (performance.now() - started) / 1000);
    if (slider.valueAsNumber === last) pause();
  }, 100);
};
slider.oninput = () => {
  pause();
  show();
};
for (const id of data.charts) {
  document.getElementById(id).on("plotly_click", (click) => {
    pause();
    seek(click.points[0].x);
  });
}
show();
