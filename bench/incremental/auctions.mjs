// Made-up events of an auction site, in the shape of Nexmark's: of every 50, one is a new person, three are new
// auctions and 46 are bids. An event depends on its number alone.

const START = Date.UTC(2026, 0, 5);
const [CYCLE, AUCTIONS_IN_A_CYCLE, EVENT_MS] = [50, 3, 10];
/** Most bids are by one of the latest people, on one of the latest auctions. */
const [RECENT_PEOPLE, RECENT_AUCTIONS] = [200, 100];
const STATES = ['AZ', 'CA', 'ID', 'OR', 'WA', 'WY'];
const CHANNELS = ['app', 'mail', 'search', 'web'];

/** A whole number below `limit`, for one of an event's draws. */
function drawn(number, draw, limit) {
  let bits = Math.imul(number * 8 + draw + 1, 0x9e3779b1);
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return ((bits ^ (bits >>> 16)) >>> 0) % limit;
}

/** `oldShare` of the bids are on any auction that there has been. */
export function auctionEvent(number, oldShare) {
  const [cycle, place] = [Math.floor(number / CYCLE), number % CYCLE];
  const below = (draw, limit) => drawn(number, draw, limit);
  const time = (laterMs = 0) => new Date(START + number * EVENT_MS + laterMs).toISOString();
  const person = cycle - below(0, Math.min(cycle + 1, RECENT_PEOPLE));

  if (place === 0)
    return {
      type: 'person',
      id: cycle,
      name: `Person ${cycle}`,
      state: STATES[below(1, STATES.length)],
      joined: time(),
    };
  if (place <= AUCTIONS_IN_A_CYCLE) {
    const id = cycle * AUCTIONS_IN_A_CYCLE + place - 1;
    const expires = time(5000 + below(2, 30_000));
    return { type: 'auction', id, item: `Item ${id}`, seller: person, category: below(1, 5), opened: time(), expires };
  }
  const auctions = (cycle + 1) * AUCTIONS_IN_A_CYCLE;
  const isOld = below(1, 10_000) < oldShare * 10_000;
  return {
    type: 'bid',
    auction: auctions - 1 - below(2, isOld ? auctions : Math.min(auctions, RECENT_AUCTIONS)),
    bidder: person,
    price: 100 + below(3, 1_000_000),
    channel: CHANNELS[below(4, CHANNELS.length)],
    url: `https://auctions.example/item?visit=${below(5, 2 ** 30).toString(36)}`,
    placed: time(),
  };
}
