// The turns. Of voltages they show only what the player has polled.

const TURN_MILLISECONDS = matchMedia("(prefers-reduced-motion: reduce)").matches ? 0 : 1500;
const USUAL = ["#4d5f8f", "#6f6f85", "#9a8778", "#cba467", "#ffc857", "#ffe9a8"];
const STREETS = [215, 335, 270, 15, 195, 300, 240].map((hue) => `hsl(${hue} 45% 24%)`); // green means found
const map = new FeederMap($("map"), (meters) => meters.length && choose(meant(meters)));
let play; // the game in hand

const stage = () => document.body.dataset.stage;
const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;
const countsZones = () => game.counts_zones[play.objective];
const points = (reward) => Math.round(countsZones() ? reward : 100 * reward);
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const tone = (voltage) => colour(voltage < LOW ? "low" : voltage > HIGH ? "high" : "text");
const usual = (meter) => game.usual[turnOf(play.round)][meter];
const isFound = (meter) => countsZones() && play.found.has(game.zones[meter]);
const lastHeard = (meter) => (play.turns.at(-1)?.includes(meter) ? play.heard.get(meter) : []);
const promise = (meter) => (isFound(meter) ? -1 : usual(meter));
const best = (items, worth) => items.reduce((one, other) => (worth(other) > worth(one) ? other : one));

function clock(round) {
  const minutes = Math.floor(((play.day.start % 86400) + round * game.round_seconds) / 60);
  const time = [Math.floor(minutes / 60) % 24, minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
  return HORIZON * game.round_seconds > 86400 ? `day ${1 + Math.floor(minutes / 1440)}, ${time}` : time;
}

function showTime(round, progress) {
  const sun = Math.max(0, -Math.cos((2 * Math.PI * (play.day.start + round * game.round_seconds)) / 86400));
  $("board").style.setProperty("--sky", `color-mix(in srgb, #24477f ${100 * sun}%, var(--night))`);
  $("day-bar").style.width = `${(100 * round) / HORIZON}%`;
  $("clock").textContent = clock(round);
  $("progress").textContent = progress;
}

/** `chosen` has a meter or null for each poll. `fresh` are those chosen since the last turn. */
function newGame(day, objective, at, { turns = [], chosen = Array(game.budget).fill(null), fresh = [] } = {}) {
  play = { day, objective, turns, chosen, fresh, round: 0, earned: 0, found: new Set(), heard: new Map() };
  document.body.dataset.stage = at;
  $("meter-id").value = "";
  listenUntil(game.turns[turns.length]);
  map.move(0); // all the way out
  carryOn();
}

function carryOn() {
  if (play.round === HORIZON) return showEnding();
  $("news").textContent = advice();
  showTurn();
}

function listenUntil(end) {
  const { day, found, objective, heard } = play;
  for (; play.round < end; play.round++) {
    const { round } = play;
    const meters = play.turns[turnOf(round)];
    if (game.turns.includes(round)) {
      play.foundBefore = found.size;
      for (const meter of meters) heard.set(meter, []);
    }
    play.earned += poll(day, objective, round, answering(day, round, meters), found);
    for (const meter of meters) heard.get(meter).push(day.reading(round, meter));
  }
}

/** In a crowd, a tap means a chosen meter, or else the most promising. */
const meant = (meters) => best(meters, (meter) => (play.chosen.includes(meter) ? Infinity : promise(meter)));

/** A poll is moved, and never dropped. It is the one whose card is `moving`, or else the dullest. */
function choose(meter) {
  if (stage() !== "turn" || play.running) return;
  const { chosen } = play;
  if (!chosen.includes(meter)) chosen[play.moving ?? chosen.indexOf(best(chosen, dullness))] = meter;
  play.fresh = [...play.fresh.filter((other) => other !== meter), meter];
  play.moving = undefined;
  const isShared = chosen.some((other) => other !== meter && game.zones[other] === game.zones[meter]);
  const remark =
    isFound(meter) ? "It is already found, and earns nothing more."
    : isShared && countsZones() ? "Another of your polls is on the same street."
    : chosen.includes(null) ? "Choose another."
    : "To move a poll, tap its card and then a meter.";
  $("news").textContent = `Poll ${chosen.indexOf(meter) + 1} is on #${game.ids[meter]}. ${remark}`;
  save();
  showTurn();
}

/** A new choice takes an empty place, then a found zone's, then the calmest, then the oldest. */
function dullness(meter) {
  if (meter === null) return Infinity;
  if (play.fresh.includes(meter)) return -10 - play.fresh.indexOf(meter);
  return isFound(meter) ? 1 : -deviation(worstHeard(meter), meter);
}

function worstHeard(meter) {
  const readings = (play.heard.get(meter) ?? []).filter((voltage) => voltage > 0);
  return readings.length ? best(readings, (voltage) => deviation(voltage, meter)) : NaN;
}

function runTurn() {
  const meters = play.chosen.filter((meter) => meter !== null);
  if (stage() !== "turn" || play.running || !meters.length) return;
  const [first, end] = game.turns.slice(play.turns.length);
  const started = performance.now();
  play.turns.push(meters);
  Object.assign(play, { running: true, fresh: [], moving: undefined });
  save();
  $("meter-id").value = "";
  $("news").textContent = "Listening…";
  (function frame() {
    if (!play.running) return; // the player has quit
    const share = TURN_MILLISECONDS ? Math.min((performance.now() - started) / TURN_MILLISECONDS, 1) : 1;
    listenUntil(first + Math.max(Math.floor(share * (end - first)), 1));
    play.running = play.round < end;
    if (!play.running) return carryOn();
    showTurn();
    requestAnimationFrame(frame);
  })();
}

/** What the last turn showed, and what to do about it under this objective. */
function advice() {
  if (!play.turns.length) {
    const where = countsZones() && game.zone === "street" ? ", each on its own street" : "";
    return `Choose ${plural(game.budget, "meter")}${game.budget > 1 ? where : ""}. Bright ones were the worst at this hour on past days.`;
  }
  const newlyFound = play.found.size - play.foundBefore;
  if (countsZones() && newlyFound) return `Found ${plural(newlyFound, `new ${game.zone}`)}! Each counts only once, so move on.`;
  if (play.chosen.some(isFound)) return `A green card is on a ${game.zone} already found, and earns nothing. Move it.`;
  const meter = best(play.turns.at(-1), (one) => deviation(worstHeard(one), one));
  const voltage = worstHeard(meter);
  if (!voltage) return "No meter answered. Try again, or tap others.";
  const worst = `${percent(voltage)} of normal at #${game.ids[meter]}`;
  if (countsZones()) return `Nothing found. The worst was ${worst}. Wait if it nears a limit, or move.`;
  const verdict = isOut(voltage) ? `too ${voltage < LOW ? "low" : "high"}` : "within limits";
  return `Worst reading: ${worst}, ${verdict}. Stay, or tap others.`;
}

function showTurn() {
  const { chosen, cursor, running } = play;
  const turn = play.turns.length - (running ? 1 : 0);
  showTime(play.round, stage() === "turn" ? `turn ${turn + 1} of ${game.turns.length - 1}` : "");
  $("score").textContent =
    stage() !== "turn" ? ""
    : countsZones() ? `${plural(play.earned, game.zone)} found`
    : plural(points(play.earned), "point");
  $("run").textContent = `Listen until ${clock(game.turns[turn + 1])}`;
  $("run").ariaDisabled = running || chosen.every((meter) => meter === null);
  $("cards").replaceChildren(...chosen.map((meter, slot) => card(meter, slot, turn)));

  const levels = USUAL.map(() => []);
  for (const meter of METERS) if (!isFound(meter)) levels[Math.floor((usual(meter) * USUAL.length) / 100)].push(meter);
  const dots = levels.map((meters, level) => ({ meters, stroke: USUAL[level], grow: level / 2, glow: level === 5 }));
  dots.unshift(...streets(), { meters: METERS.filter(isFound), stroke: colour("found") });
  const marks = chosen.flatMap((meter, slot) =>
    meter === null ? [] : { meter, shape: "ring", stroke: colour(isFound(meter) ? "found" : "text"), label: slot + 1 });
  for (const { meter } of marks) {
    const voltage = lastHeard(meter).at(-1);
    if (isOut(voltage)) dots.push({ meters: [meter], stroke: tone(voltage), grow: 4, glow: true });
  }
  if (cursor !== undefined) marks.push({ meter: cursor, shape: "cursor", stroke: colour("rival") });
  map.show({ dots, marks });
}

/** Under discovery each street lies on a patch of colour, which is lighter where you listen. */
function streets() {
  $("street-key").hidden = !countsZones() || game.zone !== "street";
  if ($("street-key").hidden) return [];
  const polled = new Set(play.chosen.map((meter) => game.zones[meter]));
  const patch = (stroke, has) => ({ meters: METERS.filter((meter) => has(game.zones[meter])), stroke, grow: map.dot + 4 });
  const patches = STREETS.map((stroke, at) => patch(stroke, (zone) => zone % STREETS.length === at));
  return [...patches, patch("#8793b3", (zone) => polled.has(zone) && !play.found.has(zone)), patch("#17694f", (zone) => play.found.has(zone))];
}

function card(meter, slot, turn) {
  if (meter === null) return make("button", { class: "card empty", disabled: "" }, make("b", {}, slot + 1), make("span", {}, "Tap a meter"));
  const readings = lastHeard(meter);
  const worst = readings.length ? worstHeard(meter) : NaN;
  const rounds = play.running ? game.turns[turn + 1] - game.turns[turn] : readings.length;
  const button = make(
    "button",
    { class: isFound(meter) ? "card found" : "card", title: "Move this poll", "aria-pressed": play.moving === slot },
    make("b", {}, `${slot + 1} · ${isFound(meter) ? "found" : `#${game.ids[meter]}`}`),
    make("span", { style: `color:${tone(worst)}` }, worst ? percent(worst) : ""),
    worst ? sparkline(readings, rounds, tone(worst)) : make("span", {}, readings.length ? "No answer" : "Ready to listen"),
  );
  button.onclick = () => {
    if (play.running) return;
    play.moving = play.moving === slot ? undefined : slot;
    $("news").textContent = play.moving === slot ? `Tap a meter to move poll ${slot + 1} there from #${game.ids[meter]}.` : advice();
    map.bringIntoView(meter);
    showTurn();
    $("map").focus();
  };
  return button;
}

/** The readings of a turn, over a band that shows the limits. */
function sparkline(readings, rounds, stroke) {
  const height = (voltage) => clamp(80 - (60 * (voltage - LOW)) / (HIGH - LOW), 2, 98);
  const steps = readings.map((voltage, at) =>
    voltage ? `${readings[at - 1] ? "L" : "M"}${at},${height(voltage)}h${rounds > 8 ? 0 : 1}` : "");
  return make(
    "svg",
    { viewBox: `0 0 ${rounds} 100`, preserveAspectRatio: "none" },
    make("path", { d: `M0,20h${rounds}v60H0z`, fill: "#2a3a63" }),
    make("path", { d: steps.join(""), fill: "none", style: `stroke:${stroke}`, "stroke-width": 2, "stroke-linecap": "round" }),
  );
}
