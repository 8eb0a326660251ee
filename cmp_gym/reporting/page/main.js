// Shows the chosen case, and draws it again when the page's width changes.

const scenes = JSON.parse(byId("scenes").textContent);
let painters = [], drawnWidth;

function drawAll() {
  drawnWidth = document.body.clientWidth;
  painters.forEach(draw => draw());
}

async function showCase() {
  const scene = scenes[byId("case").selectedIndex];
  const [road, ...films] = await Promise.all([readRoad(scene.road), ...scene.films.map(readFilm)]);
  byId("replay").hidden = !films.length;
  byId("time-space").hidden = !films.length || !road.ways.length;
  const parts = {"where": showMap, "replay": showReplay, "time-space": showTimeSpace};
  painters = Object.keys(parts).filter(id => !byId(id).hidden).map(id => parts[id](road, films));
  drawAll();
  document.body.dataset.drawn = scene.name;
}

byId("case").onchange = showCase;
addEventListener("resize", () => drawnWidth === document.body.clientWidth || drawAll());
showCase();
