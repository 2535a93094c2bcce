// Plays a track's frames on a canvas. All places are in µm, in the image's axes.
(() => {
  const movie = JSON.parse(document.getElementById("scenes").textContent);
  const [canvas, slider, play, save, overlay, caption] =
    ["screen", "slider", "play", "save", "overlay", "caption"].map((id) => document.getElementById(id));
  const rows = [...document.querySelectorAll("#frames tbody tr")];
  const [left, top, width, height] = movie.view;
  const zoom = 900 / Math.max(width, height);
  [canvas.width, canvas.height] = [width, height].map((side) => 2 * Math.round(zoom * side / 2));
  const pen = canvas.getContext("2d");
  const at = (x, y) => [zoom * (x - left), zoom * (y - top)];
  const images = movie.scenes.map((scene) =>
    scene.image && Object.assign(new Image(), { src: scene.image, onload: () => show() }));
  let timer = null, recorder = null;

  function stroke(points, colour, thickness) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, lineJoin: "round" });
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...point));
    pen.stroke();
  }

  function arrow([x, y, dx, dy]) {
    const tip = at(x + dx, y + dy), angle = Math.atan2(dy, dx);
    const head = Math.min(14, 0.5 * zoom * Math.hypot(dx, dy));
    const barb = (turn) => [tip[0] - head * Math.cos(angle + turn), tip[1] - head * Math.sin(angle + turn)];
    stroke([at(x, y), tip, barb(0.45), tip, barb(-0.45)], "#E69F00", 4);
  }

  function ring(centre) {
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2 });
    pen.beginPath();
    pen.arc(...centre, 9, 0, 2 * Math.PI);
    pen.stroke();
  }

  function show(index = slider.valueAsNumber) {
    const scene = movie.scenes[slider.value = index];
    pen.fillStyle = "#000";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    if (images[index]?.complete) {
      const [west, east, south, north] = scene.extent, image = images[index];
      pen.setTransform(zoom * (east - west), 0, 0, zoom * (south - north), ...at(west, north));
      pen.drawImage(image, 0, 0, 1, 1);
      pen.resetTransform();
    }
    if (overlay.checked) {
      const line = scene.line.map((point) => at(...point));
      stroke(line, pen.fillStyle = scene.ok ? "#56B4E9" : "#D55E00", 2);
      pen.fillRect(line[0][0] - 5, line[0][1] - 5, 10, 10);
      scene.arrows.forEach(arrow);
      if (scene.needle) ring(at(...scene.needle));
    }
    const base = canvas.height - 24, end = 20 + zoom * movie.bar;
    stroke([[20, base], [end, base]], "#fff", 5);
    Object.assign(pen, { fillStyle: "#fff", font: "22px sans-serif", textBaseline: "middle" });
    pen.fillText(movie.key, end + 12, base);
    pen.fillText(scene.caption, 20, 26, canvas.width - 40);
    caption.textContent = scene.caption;
    slider.setAttribute("aria-valuetext", scene.caption);
    rows.forEach((row, own) => row.classList.toggle("shown", own === index));
  }

  function run(isOn) {
    clearInterval(timer);
    timer = isOn ? setInterval(step, 1000 / movie.rate) : null;
    play.textContent = isOn ? "Pause" : "Play";
  }

  function step() {
    const next = (slider.valueAsNumber + 1) % movie.scenes.length;
    if (recorder && next === 0) {
      run(false);
      recorder.stop();
    } else show(next);
  }

  function record() {
    const kinds = ["video/mp4;codecs=avc1", "video/webm"];
    const mimeType = kinds.find((kind) => MediaRecorder.isTypeSupported(kind));
    recorder = new MediaRecorder(canvas.captureStream(), { mimeType, videoBitsPerSecond: 8e6 });
    recorder.ondataavailable = ({ data }) => {
      const download = `${movie.name}.${mimeType === "video/webm" ? "webm" : "mp4"}`;
      Object.assign(document.createElement("a"), { href: URL.createObjectURL(data), download }).click();
      recorder = null;
      save.disabled = play.disabled = slider.disabled = false;
    };
    save.disabled = play.disabled = slider.disabled = true;
    recorder.start();
    show(0);
    run(true);
  }

  function showLinked() {
    const index = rows.findIndex((row) => `#frame-${row.dataset.frame}` === location.hash);
    show(index < 0 ? undefined : index);
    if (index >= 0) canvas.scrollIntoView();
  }

  slider.oninput = () => { run(false); show(); };
  overlay.onchange = () => show();
  play.onclick = () => run(!timer);
  save.onclick = record;
  save.hidden = !window.MediaRecorder;
  window.onhashchange = showLinked;
  showLinked();
})();
