// Two films on one clock.

function showReplay(road, films) {
  const [section, play, slider, pace] = ["replay", "play", "clock", "pace"].map(byId), {frames, start} = films[0];
  const panes = [...section.querySelectorAll(".pane")].map((pane, k) => {
    const [select, canvas, count] = ["select", "canvas", "output"].map(tag => pane.querySelector(tag));
    offer(select, films.map(film => film.name), k);
    pane.hidden = k >= films.length;
    select.onchange = draw;
    return {select, canvas, count};
  }).slice(0, films.length);
  const view = new View(road, section, panes.map(pane => pane.canvas), draw);
  section.querySelector(".panes").classList.toggle("stacked", view.extent[0] > 2.2 * view.extent[1] || films.length < 2);
  // Heads that share a stop line stand one behind the other.
  const ranks = road.movements.map(m => m.signal.movements.filter(n => n.index < m.index && n.x === m.x && n.y === m.y).length);
  Object.assign(slider, {max: frames - 1, value: start > 1 ? 0 : frames >> 1, oninput: draw});  // at first, the road is empty
  let last;

  function drawPane({select, canvas, count}, time) {
    const film = films[select.selectedIndex], [context, pixel] = view.begin(canvas), {scale} = view;
    const frame = Math.floor(time), cars = [new Path2D(), new Path2D()], totals = [0, 0];
    for (const track of film.tracks) {
      if (frame < track.first || frame >= track.first + track.length) continue;
      const i = track.at + frame - track.first, next = Math.min(i + 1, track.at + track.length - 1);
      const between = axis => axis[i] + (axis[next] - axis[i]) * (time - frame), kind = +film.stands(track, i);
      dot(cars[kind], ...pixel(between(film.x), between(film.y)), Math.max(1.4 * scale, 1.2));
      totals[kind]++;
    }
    [MOVING, STANDING].forEach((fillStyle, kind) => Object.assign(context, {fillStyle}).fill(cars[kind]));
    const size = Math.max(2.4 * scale, 2.5);
    for (const {index, x, y, dx, dy} of road.movements) {
      const ahead = 1.4 + (ranks[index] + 0.5) * size / scale, [left, top] = pixel(x + dx * ahead, y + dy * ahead);
      context.fillStyle = ASPECTS[film.aspect(Math.ceil(time), index)];
      context.fillRect(left - size / 2, top - size / 2, size, size);
    }
    count.value = `${totals[0]} moving, ${totals[1]} standing`;
  }

  function draw() {
    byId("time").value = `${Math.round(start + +slider.value)} s`;
    panes.forEach(pane => drawPane(pane, +slider.value));
  }

  function step(now) {
    if (play.textContent !== "Pause") return;
    slider.value = +slider.value + Math.min(now - (last ?? now), 200) / 1000 * pace.value;
    last = now;
    draw();
    +slider.value < frames - 1 ? requestAnimationFrame(step) : play.textContent = "Play";
  }

  play.textContent = "Play";
  play.onclick = () => {
    play.textContent = play.textContent === "Play" ? "Pause" : "Play";
    if (+slider.value >= frames - 1) slider.value = 0;
    last = null;
    requestAnimationFrame(step);
  };
  return draw;
}
