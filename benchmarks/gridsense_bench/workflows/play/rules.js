// The day's voltages and the score, as the environment has them. Nothing here draws.

const game = JSON.parse(document.getElementById("game").textContent);
const [LOW, HIGH] = game.limits;
const METERS = game.ids.map((_, meter) => meter);
const HORIZON = game.turns.at(-1);

/** Undoes `_packed` in data.py. Gives a function from a row to its values, with NaN for a gap. */
async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new Int32Array(await new Response(stream).arrayBuffer());
  for (let at = 1; at < values.length; at++) values[at] += values[at - 1];
  return (row, meter) => values[row * METERS.length + meter] / game.steps_a_pu || NaN;
}

async function openDay(index) {
  const day = game.days[index];
  const truth = await unpack(day.voltages);
  return { ...day, index, truth, reading: day.readings ? await unpack(day.readings) : truth };
}

const isOut = (voltage) => voltage < LOW || voltage > HIGH;
const deviation = (voltage, meter) => Math.abs(voltage - game.reference[meter]) || 0;
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const total = (values) => values.reduce((sum, value) => sum + value, 0);

/** What polling `meters` earns in a round. It adds to the set `found`. */
function poll(day, objective, round, meters, found) {
  const before = found.size;
  let worst = 0;
  for (const meter of meters) {
    const voltage = day.truth(round, meter);
    worst = Math.max(worst, deviation(voltage, meter));
    if (isOut(voltage)) found.add(game.zones[meter]);
  }
  return game.counts_zones[objective] ? found.size - before : worst;
}

const answering = (day, round, meters) => meters.filter((meter) => day.reading(round, meter) > 0);
const turnOf = (round) => game.turns.findLastIndex((first) => first <= round);

/** Each round's reward, given the meters that answer in it. */
function rewards(day, objective, metersIn) {
  const found = new Set();
  return Array.from({ length: HORIZON }, (_, round) => poll(day, objective, round, metersIn(round), found));
}
