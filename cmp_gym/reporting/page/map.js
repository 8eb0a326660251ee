// Each movement's delay: on the map, and in a diagram for each junction.

const LEVEL_COLOURS = ["#2166ac", "#4fa3c9", "#a8a232", "#f08c1d", "#d7301f", "#7a0a2b"];
const CHANGES = [  // up to, in seconds
  [-30, "#12407a", "30 s less"], [-10, "#2f7fc1", "10 s less"], [-2, "#86b8dc", "2 s less"], [2, "#999", "alike"],
  [10, "#f2ae72", "2 s more"], [30, "#dd6a1f", "10 s more"], [Infinity, "#8c2d04", "30 s more"],
];
const DIAGRAM = 108, LABELLED = 80, ARROWS = 15;  // pixels of radius: the most, and the least for figures and for arrows
const FIRST_DIAGRAMS = 10;

const grade = (road, delay) => road.levels.filter(([, most]) => delay > most).length;
const colourOf = (road, value, other) => other ? CHANGES.find(([most]) => value <= most)[1] : LEVEL_COLOURS[grade(road, value)];

// What to show of each movement; nothing where no vehicle came.
function marks(road, agent, other) {
  return road.movements.map(({index, name}) => {
    const delay = agent.delay_s[index], base = other ? other.delay_s[index] : 0;
    if (delay === null || base === null) return null;
    const level = road.levels[grade(road, delay)]?.[0] ?? "F";
    const value = delay - base, volume = agent.volume_veh_h[index], rounded = Math.round(value);
    const says = `${name}: ${volume} veh/h, delay ${delay} s (${level}), 95th-percentile queue ` +
      `${agent.p95_queue_veh[index]}, longest wait ${agent.max_wait_s[index]} s`;
    const text = other ? (rounded > 0 ? "+" : rounded < 0 ? "−" : "") + Math.abs(rounded) : `${rounded} ${level}`;
    return {value, volume, says, text, colour: colourOf(road, value, other)};
  });
}

// Each approach's arrows stand side by side, from the U-turn to the right turn.
function junction(context, signal, shown, x, y, radius) {
  const approaches = [];
  for (const movement of signal.movements.filter(own => shown[own.index] && own.turn !== "P")) {
    const same = approaches.find(([first]) => first.dx * movement.dx + first.dy * movement.dy > 0.85);
    same ? same.push(movement) : approaches.push([movement]);
  }
  for (const approach of approaches) {
    approach.sort((a, b) => "ULTR".indexOf(a.turn) - "ULTR".indexOf(b.turn));
    const angle = Math.atan2(-approach[0].dy, approach[0].dx), gap = Math.min(0.15, 0.5 / approach.length);
    approach.forEach((movement, k) => {
      const {colour, text} = shown[movement.index], small = radius < LABELLED;
      context.save();
      context.translate(x, y);
      context.rotate(angle);
      context.translate(-radius * (small ? 0.6 : 0.45), radius * (small ? 1.9 : 1) * gap * (k - (approach.length - 1) / 2));
      Object.assign(context, {fillStyle: colour, strokeStyle: colour});
      if (!small) {
        const flipped = Math.cos(angle) < -0.1;
        context.save();
        context.scale(...flipped ? [-1, -1] : [1, 1]);
        Object.assign(context, {textAlign: flipped ? "left" : "right", fillStyle: INK});
        context.fillText(text, (flipped ? 1 : -1) * (0.17 * radius + 3), 0.5);
        context.restore();
      }
      arrow(context, movement.turn, radius * (small ? 0.4 : 0.17), radius * gap * (small ? 0.55 : 0.28));
      context.restore();
    });
  }
}

// It comes from the left, and bends at the origin.
function arrow(context, turn, length, width) {
  context.lineWidth = width;
  context.beginPath();
  context.moveTo(-length, 0);
  context.lineTo(0, 0);
  if (turn === "U") {
    context.arc(0, -width, width, Math.PI / 2, -Math.PI / 2, true);
    context.translate(0, -2 * width);
  }
  context.rotate({U: Math.PI, L: -0.9, R: 0.9}[turn] ?? 0);
  context.lineTo(width, 0);
  context.stroke();
  context.beginPath();
  for (const [x, y] of [[0.8, 1.2], [2.6, 0], [0.8, -1.2]]) context.lineTo(x * width, y * width);
  context.fill();
}

function showMap(road) {
  const [section, canvas, first, second, more] = ["where", "map", "map-agent", "map-other", "more"].map(byId);
  const names = road.agents.map(agent => agent.name), view = new View(road, section, [canvas], drawMap);
  const room = road.signals.map(a => road.signals.reduce(
    (least, b) => a === b ? least : Math.min(least, Math.hypot(a.x - b.x, a.y - b.y)), 400) / 2.2);  // m
  let shown, ranked, all = false;
  offer(first, names);
  offer(second, ["no other", ...names]);

  function drawMap() {
    const [context, pixel] = view.begin(canvas), {scale} = view;
    const crowded = [...room].sort((a, b) => a - b)[room.length >> 1] * scale < ARROWS;
    ranked.forEach(({signal, own, colour}, s) => {
      const [x, y] = pixel(signal.x, signal.y), fits = room[s] * scale;
      const radius = fits >= LABELLED ? Math.min(fits, DIAGRAM) : clamp(fits, ARROWS, 30);
      if (crowded) {
        const disc = new Path2D();
        dot(disc, x, y, clamp(fits, 3, 6) + 2 * (room.length <= 50));
        Object.assign(context, {fillStyle: own.length ? colour : ROAD}).fill(disc);
      } else junction(context, signal, shown, x, y, radius);
      const aside = crowded ? 9 : Math.min(0.6 * radius, 30) + 4;
      context.fillStyle = INK;
      if (radius > 24 || room.length <= 25) context.fillText(brief(signal.id, 12), x + aside, y - aside);
    });
  }

  function diagram({signal, own, value}, other) {
    const canvas = make("canvas", {title: own.map(mark => mark.says).join("\n"), role: "img"});
    canvas.ariaLabel = canvas.title;
    const figure = own.length ? `${other && value > 0 ? "+" : ""}${value.toFixed(1).replace("-", "−")} s` : "no traffic";
    byId("junctions").append(make("figure", {}, make("figcaption", {}, `${brief(signal.id, 30)}: ${figure}`), canvas));
    return () => {
      const half = canvas.clientWidth / 2, context = pen(canvas, 2 * half);
      context.scale(half / DIAGRAM, half / DIAGRAM);
      junction(context, signal, shown, DIAGRAM, DIAGRAM, DIAGRAM);
    };
  }

  function draw() {
    const other = road.agents[second.selectedIndex - 1];
    shown = marks(road, road.agents[first.selectedIndex], other);
    const keys = other ? CHANGES.map(([, ...key]) => key) : LEVEL_COLOURS.map(
      (colour, k) => [colour, road.levels[k] ? `${road.levels[k][0]} to ${road.levels[k][1]} s` : "F"]);
    byId("legend").replaceChildren(...keys.map(([colour, text]) => {
      const key = make("span", {}, text);
      key.style.borderColor = colour;
      return key;
    }));
    ranked = road.signals.map(signal => {
      const own = signal.movements.map(movement => shown[movement.index]).filter(Boolean);
      const weight = mark => mark.volume + 1e-3;
      const value = mean(own.map(mark => mark.value * weight(mark))) / mean(own.map(weight)) || 0;
      return {signal, own, value, colour: colourOf(road, value, other)};
    });
    const worst = [...ranked].sort((a, b) => Math.abs(b.value) - Math.abs(a.value)).slice(0, FIRST_DIAGRAMS);
    more.hidden = all || ranked.length <= FIRST_DIAGRAMS;
    byId("junctions").replaceChildren();
    (more.hidden ? ranked : worst).map(entry => diagram(entry, other)).forEach(paint => paint());
    drawMap();
  }

  first.onchange = second.onchange = draw;
  more.onclick = () => { all = true; draw(); };
  return draw;
}
