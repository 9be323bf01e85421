// The strip under the map: delivery and control messages over the last two minutes.

const SPAN_MS = 120_000;
// Each is what one picture showed, for the time since the one before.
const moments = [];
let lastCount = null;

function drawBars(id, barsOf) {
  const now = performance.now();
  const bar = (moment) => ([kind, from, to]) =>
    svg("rect", {
      class: kind,
      x: `${100 - (100 * (now - moment.since)) / SPAN_MS}%`,
      width: `${(100 * (moment.until - moment.since)) / SPAN_MS + 0.1}%`,
      y: `${100 * (1 - to)}%`,
      height: `${100 * (to - from)}%`,
    });
  byId(id).replaceChildren(...moments.flatMap((moment) => barsOf(moment).map(bar(moment))));
}

function noteMoment() {
  const [until, counts] = [performance.now(), picture.nodes.map(({ pulse }) => pulse?.messages ?? 0)];
  if (lastCount !== null) {
    // A node that has restarted counts from zero again.
    const added = counts.map((count, node) => (count >= lastCount.counts[node] ? count - lastCount.counts[node] : count));
    const rate = (1000 * added.reduce((sum, count) => sum + count, 0)) / (until - lastCount.until);
    moments.push({ since: lastCount.until, until, rate, sent: picture.pings_sent, answered: picture.pings_answered });
  }
  lastCount = { until, counts };
  while (moments.length > 0 && moments[0].since < until - SPAN_MS) moments.shift();
}

function updateStrip() {
  noteMoment();
  if (moments.length === 0) return;
  const [latest, peak] = [moments.at(-1), Math.max(1, ...moments.map(({ rate }) => rate))];
  drawBars("delivery", ({ sent, answered }) => (sent ? [["", 0, answered / sent], ["lost", answered / sent, 1]] : []));
  drawBars("messages", ({ rate }) => [["", 0, rate / peak]]);
  const pings = latest.sent ? `${latest.answered} of ${latest.sent}` : "none were sent";
  byId("delivery-title").textContent = `Pings answered between random connected pairs: ${pings}`;
  const hasPulses = picture.nodes.some(({ pulse }) => pulse !== null);
  const rates = hasPulses ? `${figure(latest.rate)}, and at most ${figure(peak)} in two minutes` : "not known";
  byId("messages-title").textContent = `Control messages a second: ${rates}`;
}
