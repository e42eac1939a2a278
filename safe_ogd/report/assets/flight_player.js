// The camera and the time slider of the 3D view. `data` holds scene.py's moments, and the ids of the view and the charts.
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

// The camera looks at the box of the axes from just far enough to show its corners.
const ELEVATION = 0.8;
const TAN_HALF_VIEW = Math.tan(Math.PI / 8); // Vertically. plotly fixes it.
const ROOM_FOR_LABELS = 1.15;
const AIM_Z = -0.2; // Perspective enlarges the near side, which a lower aim makes room for.
const TURN_PER_PX = 0.01;
let azimuth = -1.37;

function aim() {
  const [c, s, level, up] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(ELEVATION), Math.sin(ELEVATION)];
  const box = view.layout.scene.aspectratio;
  const canvas = view.querySelector("#scene").getBoundingClientRect();
  const tanUp = TAN_HALF_VIEW / ROOM_FOR_LABELS;
  const tanAside = (tanUp * canvas.width) / canvas.height;
  let distance = 0;
  for (const x of [-box.x / 2, box.x / 2]) {
    for (const y of [-box.y / 2, box.y / 2]) {
      for (const z of [-box.z / 2 - AIM_Z, box.z / 2 - AIM_Z]) {
        const [toward, aside] = [c * x + s * y, c * y - s * x];
        const needed = Math.max(Math.abs(aside) / tanAside, Math.abs(level * z - up * toward) / tanUp);
        distance = Math.max(distance, level * toward + up * z + needed);
      }
    }
  }
  const eye = { x: distance * level * c, y: distance * level * s, z: distance * up + AIM_Z };
  Plotly.relayout(view, { "scene.camera": { eye, center: { x: 0, y: 0, z: AIM_Z }, up: { x: 0, y: 0, z: 1 } } });
}

let aimedWidth = null;
function aimAtNewWidth() {
  const width = view.querySelector("#scene")?.clientWidth; // There is none without WebGL.
  if (!width || width === aimedWidth) return;
  aimedWidth = width;
  aim();
}
view.on("plotly_afterplot", aimAtNewWidth);
aimAtNewWidth();

// A finger that moves up or down scrolls the page. One that moves sideways turns the view.
let fingerX = 0;
view.onpointerdown = (event) => (fingerX = event.clientX);
view.onpointermove = (event) => {
  if (event.pointerType !== "touch" || !event.isPrimary || aimedWidth === null) return;
  azimuth -= TURN_PER_PX * (event.clientX - fingerX);
  fingerX = event.clientX;
  aim();
};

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
  const colours = {
    "marker.color": [map[2], undefined, undefined, undefined],
    "line.color": [undefined, data.colour[i], undefined, undefined],
  };
  Plotly.restyle(view, { x, y, z, ...colours }, traces);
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
