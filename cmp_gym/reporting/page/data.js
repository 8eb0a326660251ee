// Unpacks what scenes.py packed.

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}

async function readRoad(packed) {
  const road = JSON.parse(new TextDecoder().decode(await unpack(packed)));
  const signals = new Map();
  road.movements = road.name.map((name, index) => {
    const [x, y] = road.stop_lines.slice(2 * index), [dx, dy] = road.headings.slice(2 * index);
    const id = road.signal[index];
    if (!signals.has(id)) signals.set(id, {id, movements: []});
    const movement = {index, name, x, y, dx, dy, turn: road.turns[index], signal: signals.get(id)};
    movement.signal.movements.push(movement);
    return movement;
  });
  road.signals = [...signals.values()];
  for (const signal of road.signals) {
    for (const axis of "xy") signal[axis] = mean(signal.movements.map(movement => movement[axis]));
  }
  road.path = new Path2D();
  for (const lane of road.lanes) {
    for (let i = 0; i < lane.length; i += 2) road.path[i ? "lineTo" : "moveTo"](lane[i], lane[i + 1]);
  }
  return road;
}

// A track's samples lie together, from `at`, one for each frame from `first`.
async function readFilm(film) {
  const buffer = await unpack(film.data), table = new Int32Array(buffer, 0, 4 * film.tracks);
  const steps = new Int8Array(buffer, table.byteLength, 2 * film.samples);
  const x = new Float32Array(film.samples), y = new Float32Array(film.samples), tracks = [];
  for (let k = 0, i = 0; k < table.length; k += 4) {
    let [first, length, east, north] = table.subarray(k, k + 4);
    tracks.push({first, length, at: i});
    for (const end = i + length; i < end; i++) {
      x[i] = (east += steps[i]) * film.unit;
      y[i] = (north += steps[film.samples + i]) * film.unit;
    }
  }
  const aspects = new Int8Array(buffer, table.byteLength + steps.byteLength), width = aspects.length / film.frames;
  const stands = (track, i) => {
    const a = Math.max(i - 1, track.at), b = Math.min(i + 1, track.at + track.length - 1);
    return a < b && x[a] === x[b] && y[a] === y[b];
  };
  return {...film, x, y, tracks, stands, aspect: (frame, movement) => aspects[frame * width + movement]};
}
