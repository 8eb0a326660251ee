// For each film, the vehicles' ways along the corridor, and what its signals showed.

const BESIDE = 9, CELL = 40, LEAST_WAY = 25;  // m from the corridor's line; of the search grid; that a vehicle goes along it

// A function from a place to the metres along the line, or NaN off it. Its `metres` is the whole length.
function ruler(points, beside) {
  const cells = new Map(), key = (x, y) => Math.floor(x / CELL) * 1e6 + Math.floor(y / CELL);
  let metres = 0;
  for (let i = 2; i < points.length; i += 2) {
    const [x, y, endX, endY] = points.slice(i - 2, i + 2), length = Math.hypot(endX - x, endY - y);
    if (!length) continue;
    const piece = {x, y, length, from: metres, dx: (endX - x) / length, dy: (endY - y) / length};
    for (let s = 0; s < length + CELL / 2; s += CELL / 2) {
      for (const a of [-CELL, 0, CELL]) for (const b of [-CELL, 0, CELL]) {
        const near = key(x + s * piece.dx + a, y + s * piece.dy + b);
        cells.set(near, (cells.get(near) ?? new Set()).add(piece));
      }
    }
    metres += length;
  }
  return Object.assign((x, y) => {
    let least = beside, along = NaN;
    for (const piece of cells.get(key(x, y)) ?? []) {
      const s = clamp((x - piece.x) * piece.dx + (y - piece.y) * piece.dy, 0, piece.length);
      const away = Math.hypot(piece.x + s * piece.dx - x, piece.y + s * piece.dy - y);
      if (away < least) [least, along] = [away, piece.from + s];
    }
    return along;
  }, {metres});
}

// In frames and metres. Those who only cross the line, or come the other way, make no headway along it.
function trajectories(film, points) {
  const along = ruler(points, BESIDE), close = ruler(points, 3), path = new Path2D();
  for (const track of film.tracks) {
    let run = [];
    for (let k = 0; k <= track.length; k++) {
      const s = k < track.length ? along(film.x[track.at + k], film.y[track.at + k]) : NaN;
      if (s >= 0) { run.push([track.first + k, s]); continue; }
      const stuck = run.length === film.frames && close(film.x[track.at], film.y[track.at]) >= 0;
      if (run.length && run.at(-1)[1] - run[0][1] >= (stuck ? 0 : LEAST_WAY)) {
        run.forEach((point, n) => path[n ? "lineTo" : "moveTo"](...point));
      }
      run = [];
    }
  }
  return path;
}

function showTimeSpace(road, films) {
  const select = byId("way"), paths = new Map();
  offer(select, road.ways.map(({movements}) => {
    const [first, last] = [movements[0], movements.at(-1)].map(index => road.movements[index]);
    return first === last ? `${first.name} at ${first.signal.id}` : `from ${first.signal.id} to ${last.signal.id}`;
  }));
  const canvases = films.map(film => make("canvas", {role: "img", ariaLabel: `Time-space diagram of ${film.name}`}));
  byId("diagrams").replaceChildren(...films.map((film, k) => make("figure", {}, make("figcaption", {}, film.name), canvases[k])));

  function drawOne(film, canvas) {
    const way = road.ways[select.selectedIndex], along = ruler(way.points, CELL), key = `${select.selectedIndex} ${film.name}`;
    if (!paths.has(key)) paths.set(key, trajectories(film, way.points));
    const height = clamp(34 * way.movements.length + 60, 220, 620), context = pen(canvas, height);
    const names = way.movements.map(index => brief(road.signal[index], 10));
    const left = Math.max(...names.map(name => context.measureText(name).width)) + 8, bottom = height - 20;
    const second = (canvas.clientWidth - left - 4) / film.frames, metre = (bottom - 6) / along.metres, lines = new Path2D();
    lines.addPath(paths.get(key), new DOMMatrix([second, 0, 0, -metre, left, bottom]));
    Object.assign(context, {strokeStyle: "#1d4e7a", lineWidth: clamp(second / 3, 0.25, 0.7), globalAlpha: 0.75}).stroke(lines);
    Object.assign(context, {globalAlpha: 1, textAlign: "right"});
    let labelled = Infinity;
    way.movements.forEach((index, k) => {
      const y = bottom - along(road.movements[index].x, road.movements[index].y) * metre;
      for (let from = 0, to = 1; to <= film.frames; to++) {
        if (to < film.frames && film.aspect(to, index) === film.aspect(from, index)) continue;
        context.fillStyle = ASPECTS[film.aspect(from, index)];
        context.fillRect(left + Math.max(from - 1, 0) * second, y - 3, (to - Math.max(from, 1)) * second, 3);
        from = to;
      }
      if (labelled - y > 10) Object.assign(context, {fillStyle: INK}).fillText(names[k], left - 5, (labelled = y) - 1);
    });
    const tick = [10, 30, 60, 120, 300].find(seconds => seconds * second > 55) ?? 600;
    Object.assign(context, {fillStyle: INK, textAlign: "center"});
    for (let time = Math.ceil(film.start / tick) * tick; (film.start + film.frames - time) * second > 18; time += tick) {
      context.fillRect(left + (time - film.start) * second, bottom, 1, 4);
      context.fillText(`${time} s`, left + (time - film.start) * second, height - 8);
    }
    byId("way-length").value = `${Math.round(along.metres).toLocaleString("en")} m`;
  }

  const draw = () => films.forEach((film, k) => drawOne(film, canvases[k]));
  select.onchange = draw;
  return draw;
}
