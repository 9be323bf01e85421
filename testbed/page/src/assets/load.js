// Colouring the links by their loads. A load is { ends, mbit, utilization }, for one direction of a link.

// From idle to full. They darken too, so that they can be told apart without colour.
const HEAT = [[253, 212, 120], [245, 130, 50], [190, 30, 45], [80, 5, 60]];

function heat(share) {
  const place = Math.max(0, Math.min(1, share)) * (HEAT.length - 1);
  const [low, high] = [HEAT[Math.floor(place)], HEAT[Math.ceil(place)]];
  return `rgb(${low.map((value, channel) => Math.round(value + (place % 1) * (high[channel] - value)))})`;
}

const inMbit = (mbit) => `${mbit.toLocaleString("en", { maximumSignificantDigits: 3 })} Mbit/s`;

// Colours show utilization if every link has a rate, and otherwise the load against the busiest link's.
// Null takes the colours away.
function showLoads(loads) {
  const hasRates = loads?.every(({ utilization }) => utilization !== null);
  const most = loads?.reduce((most, { mbit }) => Math.max(most, mbit), 0);
  const shareOf = ({ mbit, utilization }) => (hasRates ? utilization : mbit / most);
  // A link shows its busier direction, and the busiest links lie on top.
  const busy = (loads ?? []).filter(({ mbit }) => mbit > 0).sort((a, b) => shareOf(a) - shareOf(b));
  const stroke = (ends, share) => ({ ends, colour: heat(share), width: 1 + 4 * Math.min(1, share) });
  highlights = busy.map((load) => stroke(load.ends, shareOf(load)));
  paintLinks();

  const scale = html("span", { class: "heat" });
  scale.style.background = `linear-gradient(to right, ${HEAT.map((colour) => `rgb(${colour})`)})`;
  const full = () => (hasRates ? "100% of a link's rate" : inMbit(most));
  byId("load-key").replaceChildren(...(loads ? ["0", scale, full()] : []));
}
