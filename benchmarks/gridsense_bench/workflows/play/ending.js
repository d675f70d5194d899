// The ranking, and the replay with every true voltage.

const REPLAY_MILLISECONDS = 20000;
const SHADES = 5;
let replayTimer, rival;

function showEnding() {
  const { day, objective, turns } = play;
  const mine = rewards(day, objective, (round) => answering(day, round, turns[turnOf(round)]));
  const most = rewards(day, objective, () => METERS);
  const rivals = day.rivals[objective];
  const [earned, possible] = [total(mine), total(most)];
  const lead = ({ reward }) => Math.sign(points(earned) - points(reward));
  const [beaten, tied] = [1, 0].map((sign) => rivals.filter((one) => lead(one) === sign).length);
  const standing = `You beat ${beaten} of ${plural(rivals.length, "agent")}${tied ? `, and tied with ${tied}` : ""}.`;

  document.body.dataset.stage = "end";
  $("verdict").replaceChildren(
    `${points(earned)} of a possible ${plural(points(possible), "point")} (${percent(possible ? earned / possible : 1)}) `,
    make("small", {}, rivals.length ? standing : ""),
  );
  const you = { name: "You", reward: earned, you: true };
  const rows = [you, ...rivals.map((one) => ({ ...one }))].sort((one, other) => lead(one) - lead(other) || other.reward - one.reward);
  $("ranking").replaceChildren(...rows.map((row) => rankingRow(row, possible)));
  $("fine-print").textContent =
    (countsZones() ? `A point is a ${game.zone} caught out of limits. ` : "In each round, you earn a point for every 1% that your worst meter is from normal. ") +
    `Like you, the agents could move only ${game.turns.length - 1} times. “If free to move” is what they score when they may move ` +
    `in each of the ${HORIZON.toLocaleString("en")} rounds. Tap one to follow it in the replay. This was seed ${day.seed}.`;
  $("timeline-key").textContent = countsZones()
    ? `In the chart, grey is the ${game.zone}s that had left their limits by then, and green those you had found.`
    : "In the chart, grey is the worst deviation anywhere, and green the worst that you heard.";
  const running = (values, sum = 0) => (countsZones() ? values.map((value) => (sum += value)) : values);
  const top = largest(running(most)) || 1;
  const area = (values, fill) => {
    const steps = running(values).map((value, round) => `V${100 - (100 * value) / top}H${(100 * (round + 1)) / HORIZON}`);
    return make("path", { d: `M0,100${steps.join("")}V100z`, style: `fill:${fill}` });
  };
  $("timeline").replaceChildren(area(most, "#56668f"), area(mine, colour("found")));

  const outs = mine.map((_, round) => METERS.filter((meter) => isOut(day.truth(round, meter))).length);
  $("time").value = outs.indexOf(largest(outs)); // open on the day's worst moment
  map.move(0);
  runReplay(false);
  follow(rows.find((row) => !row.you));
  $("ranking").parentNode.scrollTop = 0;
  you.button.scrollIntoView({ block: "nearest" });
  $("verdict").focus();
}

function rankingRow(row, possible) {
  const button = make(
    "button",
    { class: row.you ? "you" : "", "data-reward": row.reward, style: `--share:${(100 * row.reward) / (possible || 1)}%` },
    make("span", {}, row.name),
    make("b", {}, points(row.reward)),
    make("span", { class: "small" }, row.you ? "" : points(row.free_reward)),
    make("span", { class: "small about" }, row.about ?? ""),
  );
  if (row.you) button.disabled = true;
  else button.onclick = () => follow(row);
  row.button = button;
  return button;
}

function follow(row) {
  rival?.button.removeAttribute("aria-pressed");
  rival = row;
  rival?.button.setAttribute("aria-pressed", "true");
  $("rival-name").textContent = rival?.name ?? "";
  showReplay();
}

function showReplay() {
  const round = Number($("time").value);
  // From the middle of the band to a limit, a dot brightens. Beyond the limit it glows.
  const layers = Array.from({ length: 2 * (SHADES + 1) }, (_, at) => {
    const [shade, full] = [Math.floor(at / 2), colour(at % 2 ? "high" : "low")];
    const stroke = `color-mix(in srgb, ${full} ${(40 * shade) / (SHADES - 1)}%, #4d5f8f)`;
    return shade < SHADES ? { meters: [], stroke } : { meters: [], stroke: full, grow: 2.5, glow: true };
  });
  for (const meter of METERS) {
    const voltage = play.day.truth(round, meter);
    const offset = (2 * voltage - LOW - HIGH) / (HIGH - LOW);
    const shade = isOut(voltage) ? SHADES : Math.min(Math.floor(SHADES * Math.abs(offset)), SHADES - 1);
    if (voltage) layers[2 * shade + Number(offset > 0)].meters.push(meter);
  }
  const marks = (turns, shape, stroke) => turns[turnOf(round)].map((meter) => ({ meter, shape, stroke }));
  const theirs = rival ? marks(rival.turns, "diamond", colour("rival")) : [];
  map.show({ dots: layers, marks: [...theirs, ...marks(play.turns, "ring", colour("text"))] });
  showTime(round, "the truth");
  const out = total(layers.slice(-2).map(({ meters }) => meters.length));
  $("score").textContent = `${out} out of limits`;
  $("time").ariaValueText = `${clock(round)}, ${plural(out, "meter")} out of limits`;
}

function runReplay(on) {
  clearInterval(replayTimer);
  $("replay-toggle").textContent = on ? "❚❚" : "►";
  $("replay-toggle").ariaLabel = on ? "Pause the replay" : "Run the replay";
  const step = () => {
    $("time").value = (Number($("time").value) + 1) % HORIZON;
    showReplay();
  };
  replayTimer = on ? setInterval(step, Math.min(REPLAY_MILLISECONDS / HORIZON, 700)) : undefined;
}

$("time").oninput = () => {
  runReplay(false);
  showReplay();
};
$("replay-toggle").onclick = () => runReplay(!replayTimer);
