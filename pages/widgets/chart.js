// Draws Plotly figures on elements that last across reruns. Streamlit's own chart is rebuilt at
// every change, which loses the 3D camera, and it reports no clicks on a surface.

function loadPlotly(path) {
  // Pages lie one step below the site's root, so a relative address also works under a URL prefix.
  window.dtrPlotly ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: path, onload: resolve, onerror: reject });
    document.head.append(script);
  });
  return window.dtrPlotly;
}

function themeOf(element) {
  const style = getComputedStyle(element);
  const background = style.getPropertyValue("--st-background-color").trim() || "white";
  return { color: style.color, family: style.fontFamily, background };
}

// Cameras are kept by chart name, so they also survive a visit to another page.
const cameras = (window.dtrCameras ??= {});

// The panel that was dragged is set too, since it glides on a little past the camera that it reports.
function shareCamera(chart, camera) {
  if (!camera || JSON.stringify(camera) === JSON.stringify(cameras[chart.dataset.chart])) return;
  cameras[chart.dataset.chart] = structuredClone(camera);
  for (const panel of chart.children) {
    if (panel.layout?.scene) Plotly.relayout(panel, { "scene.camera": structuredClone(camera) });
  }
}

function listen(chart, panel) {
  panel.on("plotly_relayout", (change) => shareCamera(chart, change["scene.camera"]));
  // In 3D, Plotly also reports the start of a drag as a click, so a click is a press and release in one place.
  let point, pressed, tapped;
  const pick = () => point && chart.pick?.([point.x, point.y]);
  const remember = (event) => {
    point = event.points[0];
    if (tapped) pick();
    tapped = false;
  };
  panel.on("plotly_hover", remember);
  panel.on("plotly_click", remember);
  panel.on("plotly_unhover", () => pressed || (point = undefined));
  panel.addEventListener("pointerdown", (event) => {
    if (event.target.closest(".modebar")) return;
    pressed = event;
    tapped = false;
    const finger = event.pointerType === "touch";
    // A scene knows only what lies under a mouse, so a tap is played to it as a hover.
    const hoverAt = ({ clientX, clientY }) => {
      tapped = true;
      event.target.dispatchEvent(new MouseEvent("mousemove", { clientX, clientY, bubbles: true }));
    };
    const release = (up) => {
      const still = Math.hypot(up.clientX - pressed.clientX, up.clientY - pressed.clientY) < (finger ? 10 : 4);
      pressed = undefined;
      if (still && finger && panel.layout.scene) hoverAt(up);
      else if (still) setTimeout(pick, 60);
    };
    window.addEventListener("pointerup", release, { once: true, capture: true });
  }, true);
  new ResizeObserver(() => {
    if (panel.offsetWidth && Math.abs(panel.offsetWidth - panel._fullLayout?.width) > 1) Plotly.Plots.resize(panel);
  }).observe(panel);
}

function resetView(panel) {
  shareCamera(panel.parentElement, panel.home);
}

// A lone scene is seen from further off, and long titles are broken, so that none is clipped.
function fitToPhone(layout, alone) {
  layout.font.size = Math.min(layout.font.size ?? 12, 13);
  const eye = alone && layout.scene?.camera.eye;
  for (const axis in eye || {}) eye[axis] *= 1.5;
  for (const axis of eye ? "xyz" : "") layout.scene[`${axis}axis`].title.font.size = 9;
  for (const title of [layout.xaxis?.title, layout.yaxis?.title]) {
    if (title?.text?.length > 40) title.text = title.text.replace(/(.{20,36}) /g, "$1<br>");
  }
}

async function draw(chart, panel, source) {
  const theme = themeOf(chart);
  const stamp = JSON.stringify(theme) + panel.style.height + source;
  if (panel.stamp === stamp) return;
  panel.stamp = stamp;
  const { data, layout } = JSON.parse(source);
  layout.font = { color: theme.color, family: theme.family, ...layout.font };
  layout.paper_bgcolor = layout.plot_bgcolor = theme.background;
  layout.modebar = { bgcolor: "rgba(0,0,0,0)", color: "#888", activecolor: theme.color };
  if (chart.clientWidth < 450) fitToPhone(layout, chart.children.length === 1);
  panel.home = structuredClone(layout.scene?.camera);
  if (layout.scene && cameras[chart.dataset.chart]) layout.scene.camera = structuredClone(cameras[chart.dataset.chart]);
  await Plotly.react(panel, data, layout, {
    displaylogo: false,
    displayModeBar: true,
    scrollZoom: false,
    modeBarButtons: [["toImage", layout.scene ? { name: "Reset the view", icon: Plotly.Icons.home, click: resetView } : "resetScale2d"]],
    toImageButtonOptions: { filename: chart.dataset.chart, scale: 2 },
  });
  if (!panel.listening) listen(chart, panel);
  panel.listening = true;
  panel.dataset.drawn = Number(panel.dataset.drawn ?? 0) + 1;
}

function discard(panel) {
  window.Plotly?.purge(panel);
  panel.remove();
}

async function update(chart) {
  const { panels, height } = chart.wanted;
  for (const panel of [...chart.children]) if (!panels.some(([name]) => name === panel.dataset.name)) discard(panel);
  const elements = panels.map(([name, source], position) => {
    const panel = [...chart.children].find((child) => child.dataset.name === name) ?? document.createElement("div");
    panel.dataset.name = name;
    panel.classList.add("dtr-panel");
    panel.classList.toggle("waiting", source === null);
    // A 3D scene fills its height, so one that is taller than wide would lose its sides.
    const fitting = panels.length === 1 && source?.includes('"scene":') && chart.clientWidth * 0.85;
    panel.style.height = `${Math.round(Math.min(height, Math.max(fitting || height, 380)))}px`;
    if (chart.children[position] !== panel) chart.insertBefore(panel, chart.children[position] ?? null);
    return panel;
  });
  for (const [position, panel] of elements.entries()) {
    const source = panels[position][1];
    if (source === null || !chart.isConnected) continue;
    await draw(chart, panel, source);
    // Let the browser paint each panel before it starts on the next.
    await new Promise((resolve) => setTimeout(resolve));
  }
}

export default function ({ data, parentElement, setTriggerValue }) {
  const chart = parentElement.querySelector(".dtr-chart");
  chart.dataset.chart = data.name;
  chart.setAttribute("aria-label", data.alt);
  chart.pick = data.clickable ? (place) => setTriggerValue("picked", place) : undefined;
  chart.wanted = data;
  chart.ariaBusy = true;
  chart.queue = (chart.queue ?? loadPlotly(data.plotly))
    .then(() => update(chart))
    .then(() => (chart.ariaBusy = chart.wanted !== data), console.error);
  // A browser allows few WebGL contexts, so give them back once the chart has really left the page.
  return () => setTimeout(() => chart.isConnected || [...chart.children].forEach(discard), 500);
}
