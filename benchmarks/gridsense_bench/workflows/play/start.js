// The start, and keeping a game through a reload. Only the choices are kept: the rest is replayed.

const STORED_AS = `gridsense ${document.body.dataset.key}`;
const form = $("start").elements;
let kept = null;

function keep(choices) {
  kept = choices;
  try {
    sessionStorage.setItem(STORED_AS, JSON.stringify(kept));
  } catch {} // a browser may forbid storage, and the game goes on without
}

function save() {
  const { objective, turns, chosen, fresh } = play;
  keep({ day: play.day.index, objective, turns, chosen, fresh });
}

async function enter(choices) {
  newGame(await openDay(choices.day), choices.objective, "turn", choices);
  save();
  if (stage() === "turn") $("map").focus();
}

/** Offers only the days that have something to find under the objective, starting from `from`. */
function showStart(objective, from) {
  const daysOf = (one) => [...game.days.keys()].filter((day) => one in game.days[day].rivals);
  const offer = (name, isOffered, value) => {
    for (const input of document.getElementsByName(name)) {
      input.disabled = input.parentNode.hidden = !isOffered(input.value);
      input.checked = input.value === String(value);
    }
  };
  if (!daysOf(objective).length) objective = Object.keys(game.days[0].rivals)[0];
  const day = daysOf(objective).find((one) => one >= from) ?? 0;
  offer("objective", (one) => daysOf(one).length, objective);
  offer("day", (one) => daysOf(objective).includes(Number(one)), day);
  $("resume").hidden = !kept || kept.turns.length === game.turns.length - 1;
  $("resume").textContent = `Resume turn ${kept?.turns.length + 1}`;
  $("begin").textContent = $("resume").hidden ? "Start" : "Start afresh";
  newGame(game.days[day], objective, "start");
}

const picked = () => ({ objective: form.objective.value, day: Number(form.day.value) });
$("start").onchange = () => showStart(picked().objective, picked().day);
$("start").onsubmit = (event) => {
  event.preventDefault();
  enter(picked());
};
$("resume").onclick = () => enter(kept);
$("quit").onclick = () => {
  keep({ ...kept, hasQuit: true });
  showStart(play.objective, play.day.index);
  $("resume").focus();
};
$("again").onclick = () => {
  runReplay(false);
  keep(null);
  showStart(play.objective, play.day.index + 1);
  $("begin").focus();
};

try {
  kept = JSON.parse(sessionStorage.getItem(STORED_AS));
} catch {}
showStart(kept?.objective ?? game.objective, kept?.day ?? 0);
if (kept && !kept.hasQuit) await enter(kept);
$("begin").disabled = false;
