// The page's controls: explanations, sorting, zooming and the change of theme.

const tip = document.getElementById("tip");
const timelineRoot = document.getElementById("timeline");
let charts = [];

function showTip(content, x, y) {
  tip.replaceChildren(...content);
  Object.assign(tip, { hidden: false }).style.left = "0";
  const { clientWidth, clientHeight } = document.documentElement;
  const beside = (at, size, room) => Math.max(4, at + 14 + size > room ? at - 14 - size : at + 14);
  tip.style.left = `${beside(x, tip.offsetWidth, clientWidth)}px`;
  tip.style.top = `${beside(y, tip.offsetHeight, clientHeight)}px`;
}

function hideTip() {
  tip.hidden = true;
}

function explain({ target }) {
  const term = target.closest?.("[data-tip]");
  if (!term) return hideTip();
  const { left, bottom } = term.getBoundingClientRect();
  showTip([term.dataset.tip], left - 14, bottom - 8);
}

// Numbers start with the largest, names with the first; unknown values stay at the bottom.
function sortBy(header) {
  const body = header.closest("table").tBodies[0], rows = [...body.rows];
  const cell = (row) => row.cells[header.cellIndex];
  const numeric = rows.some((row) => "order" in cell(row).dataset);
  const descending = header.ariaSort ? header.ariaSort === "ascending" : numeric;
  const sign = descending ? -1 : 1;
  const byOrder = (a, b) => (a === undefined) - (b === undefined) || sign * (a - b) || 0;
  rows.sort((one, other) => {
    const [a, b] = [cell(one), cell(other)];
    if (numeric) return byOrder(a.dataset.order, b.dataset.order);
    return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
  });
  for (const other of header.parentElement.cells) other.ariaSort = null;
  header.ariaSort = descending ? "descending" : "ascending";
  body.append(...rows);
}

function timeline() {
  return charts.find((chart) => chart.root === timelineRoot);
}

function span(text) {
  return text.split(" ").map(Number);
}

function target(button) {
  if (button.dataset.zoom) return span(button.dataset.zoom);
  const [low, high] = timeline().view, width = high - low;
  return {
    whole: timeline().spec.x.limits,
    in: [low + width / 4, high - width / 4],
    out: [low - width / 2, high + width / 2],
    earlier: [low - width / 2, high - width / 2],
    later: [low + width / 2, high + width / 2],
  }[button.dataset.move];
}

function markChosen() {
  if (!timeline()) return;
  const view = timeline().view, slack = (view[1] - view[0]) / 1000;
  for (const button of document.querySelectorAll(".jumps button")) {
    button.ariaPressed = target(button).every((x, at) => Math.abs(x - view[at]) <= slack);
  }
}

async function drawAll() {
  delete document.body.dataset.drawn;
  const opening = timelineRoot && DATA.charts[timelineRoot.dataset.chart].opening;
  const view = timeline()?.view ?? (opening && span(opening));
  for (const panel of charts.flatMap((chart) => chart.panels)) panel.view?.remove();
  const roots = [...document.querySelectorAll("[data-chart]")];
  const mine = (charts = roots.map((root) => new Chart(root, root === timelineRoot ? view : null)));
  markChosen();
  for (const chart of mine) {
    if (mine !== charts) return;
    await Promise.all(chart.panels.map((panel) => panel.show()));
    await new Promise((resolve) => setTimeout(resolve)); // the top of the page paints first
  }
  document.body.dataset.drawn = "true";
}

document.addEventListener("pointerover", explain);
document.addEventListener("focusin", explain);
document.addEventListener("scroll", hideTip, true);
document.addEventListener("click", (event) => {
  const header = event.target.closest("th"), button = event.target.closest("[data-zoom], [data-move]");
  if (header) sortBy(header);
  if (!button) return;
  timeline().zoom(...target(button));
  if (button.closest("table")) timelineRoot.parentElement.scrollIntoView({ behavior: "smooth" });
});
timelineRoot?.addEventListener("viewchange", markChosen);
timelineRoot?.addEventListener("dblclick", () => timeline().zoom(...timeline().spec.x.limits));
matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll();
