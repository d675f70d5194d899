// Keys, buttons, the box for ids, and double taps.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const DOUBLE_TAP = { milliseconds: 400, pixels: 24 };
let lastTap, isTouch;

/** The most promising meter of each zone, best first. */
function likelyPlaces() {
  const ranked = METERS.toSorted((one, other) => promise(other) - promise(one));
  const seen = new Set();
  return ranked.filter((meter) => !seen.has(game.zones[meter]) && seen.add(game.zones[meter]));
}

function moveCursor(key) {
  const places = likelyPlaces();
  const hop = { n: 1, p: -1 }[key.toLowerCase()];
  if (play.cursor === undefined) play.cursor = places[0];
  else if (hop) play.cursor = places.at((places.indexOf(play.cursor) + hop) % places.length);
  else play.cursor = map.towards(play.cursor, ARROWS[key]);
  $("news").textContent = `At meter ${game.ids[play.cursor]}. ${isFound(play.cursor) ? "Already found." : `Risk on past days: ${usual(play.cursor)} of 99.`}`;
  map.bringIntoView(play.cursor);
  showTurn();
}

document.onkeydown = (event) => {
  const { key, target } = event;
  const presses = key === "Enter" || key === " ";
  if (presses && event.repeat) return event.preventDefault(); // a held key would spend every turn
  if (key === "Escape") $("map").focus();
  if (event.ctrlKey || event.metaKey || event.altKey || target.matches(presses ? "input, button" : "input")) return;
  if (["+", "=", "-"].includes(key)) map.move(key === "-" ? 0.5 : 2, map.points[play.cursor]);
  else if (stage() !== "turn") return;
  else if (key in ARROWS || /^[np]$/i.test(key)) moveCursor(key);
  else if (key === " ") play.cursor === undefined ? moveCursor("n") : choose(play.cursor);
  else if (key === "Enter") runTurn();
  else return;
  event.preventDefault();
  if (stage() === "turn") $("map").focus();
};

// The second half of a double tap would land on whatever the first has put there.
document.addEventListener("pointerdown", (event) => (isTouch = event.pointerType !== "mouse"));
document.addEventListener("click", (event) => {
  if (!event.detail || event.target.closest("#zoom")) return;
  const isSoon = event.detail > 1 || (isTouch && event.timeStamp - lastTap?.timeStamp < DOUBLE_TAP.milliseconds);
  if (isSoon && Math.hypot(event.clientX - lastTap?.clientX, event.clientY - lastTap?.clientY) < DOUBLE_TAP.pixels) {
    event.stopPropagation();
    event.preventDefault();
  }
  lastTap = event;
}, { capture: true });
// A button that was clicked gives the keys back to the map.
document.onclick = (event) => {
  if (event.detail && event.target.closest("button") && stage() === "turn") $("map").focus();
};

$("zoom-in").onclick = () => map.move(2);
$("zoom-out").onclick = () => map.move(0.5);
$("run").onclick = runTurn;
$("by-id").onsubmit = (event) => {
  event.preventDefault();
  const typed = $("meter-id").value.trim();
  if (!typed) return $("map").focus();
  if (play.running) return;
  $("meter-id").value = "";
  const loosely = (id) => id.trim().replace(/^#\s*/, "").toLowerCase();
  const meter = game.ids.includes(typed) ? game.ids.indexOf(typed) : game.ids.map(loosely).indexOf(loosely(typed));
  if (meter < 0) {
    $("news").textContent = `There is no meter “${typed}”. Ids look like ${game.ids[0]}.`;
    return;
  }
  map.bringIntoView(meter);
  choose(meter);
};
