// Routes between the features that the reader clicks, by the rules of topology/routes.py. A route is { nodes, links },
// both as rows, and a place is { ends, link }: one node with the link -1, or a link with its two.

const grid = data.profile;
let linksAtNodes = null;

function placeOf({ group, row }) {
  if (group === nodes) return { ends: [row], link: -1 };
  return group === links ? { ends: [grid.first[row], grid.second[row]], link: row } : null;
}

const otherEnd = (link, node) => grid.first[link] + grid.second[link] - node;

function linksAt(node) {
  if (!linksAtNodes) {
    linksAtNodes = nodes.ids.map(() => []);
    links.ids.forEach((_, link) => [grid.first[link], grid.second[link]].forEach((end) => linksAtNodes[end].push(link)));
  }
  return linksAtNodes[node];
}

/** A binary heap of [cost, node]. */
class Queue {
  items = [];
  push(item) {
    let at = this.items.length;
    for (; at && this.items[(at - 1) >> 1][0] > item[0]; at = (at - 1) >> 1) this.items[at] = this.items[(at - 1) >> 1];
    this.items[at] = item;
  }
  pop() {
    const { items } = this;
    const [least, last] = [items[0], items.pop()];
    let at = 0;
    for (let child = 1; child < items.length; at = child, child = 2 * at + 1) {
      if (items[child + 1]?.[0] < items[child][0]) child++;
      if (items[child][0] >= last[0]) break;
      items[at] = items[child];
    }
    if (items.length) items[at] = last;
    return least;
  }
}

/** The cheapest route from any of the `starts` to a node that `isEnd` accepts; null if there is none. */
function cheapestWay(starts, isEnd, costOf) {
  const [reached, queue] = [new Map(starts.map((node) => [node, { cost: 0, link: -1 }])), new Queue()];
  for (const node of starts) queue.push([0, node]);
  while (queue.items.length) {
    const [cost, node] = queue.pop();
    if (cost > reached.get(node).cost) continue;
    if (isEnd(node)) {
      const way = { nodes: [node], links: [] };
      for (let link; (link = reached.get(way.nodes.at(-1)).link) >= 0; way.links.push(link)) way.nodes.push(otherEnd(link, way.nodes.at(-1)));
      return reversed(way);
    }
    for (const link of linksAt(node)) {
      const [next, total] = [otherEnd(link, node), cost + costOf(link, node) + grid.costs.least];
      if (total >= reached.get(next)?.cost) continue;
      reached.set(next, { cost: total, link });
      queue.push([total, next]);
    }
  }
  return null;
}

const reversed = (way) => ({ nodes: way.nodes.reverse(), links: way.links.reverse() });

function routeThrough(places) {
  const [isClosed, { idle_pump: detour }] = [closedNow(), grid.costs];
  const whole = grid.lengths.reduce((sum, length) => sum + length, detour);
  const isPump = (row) => layerOf({ group: links, row }).name === "pumps";
  const costOf = (link) => grid.lengths[link] + (isClosed(link) ? (isPump(link) ? detour : whole) : 0);
  let route = null;
  for (const { ends, link } of places.slice(1)) {
    const way = cheapestWay(route ? route.nodes.slice(-1) : places[0].ends, (node) => ends.includes(node), costOf);
    if (!way) return null;
    const entry = places[0].link;
    route ??= entry < 0 ? { nodes: [way.nodes[0]], links: [] } : { nodes: [otherEnd(entry, way.nodes[0]), way.nodes[0]], links: [entry] };
    route = { nodes: route.nodes.concat(way.nodes.slice(1)), links: route.links.concat(way.links) };
    if (link >= 0 && route.links.at(-1) !== link) {
      route.nodes.push(otherEnd(link, route.nodes.at(-1)));
      route.links.push(link);
    }
  }
  return route.links.length ? route : null;
}

function routeFromSource({ ends, link }) {
  const [flows, isClosed, { costs }] = [valuesNow(links, variableOf(links, "result_flow")), closedNow(), grid];
  const towards = (each, node) => (Math.abs(flows[each]) > data.stillFlow ? flows[each] * (node === grid.second[each] ? 1 : -1) : 0);
  const inflow = (node) => linksAt(node).reduce((sum, each) => sum + Math.max(towards(each, node), 0), 0);
  const costOf = (each, node) => {
    const flow = towards(each, node);
    return isClosed(each) ? costs.closed : flow > 0 ? -Math.log(flow / inflow(node)) : flow === 0 ? costs.still : costs.against_the_flow;
  };
  const [upstream, last] = link < 0 ? [ends[0], ends[0]] : flows[link] < 0 ? [ends[1], ends[0]] : ends;
  const injects = (node) => !inflow(node) && linksAt(node).some((each) => towards(each, node) < 0);
  const way = cheapestWay([upstream], (node) => node !== last && (node >= nodes.layers[0].end || injects(node)), costOf);
  if (!way) return null;
  reversed(way);
  return link < 0 ? way : { nodes: [...way.nodes, last], links: [...way.links, link] };
}
