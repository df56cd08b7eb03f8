// Where the diagram puts things: a tree that grows to the right, in columns and rows.

/** More loads than this at one bus are drawn as one. */
const MOST_LOADS = 2;

/** What hangs on a bus: an element, several loads, or one end of a `mesh`. @typedef {{ names: string[], row: number, mesh?: Edge }} Item */
/** `row` is where its feeder comes in, and `last` where its bar ends. @typedef {{ column: number, row: number, last: number, items: Item[] }} Place */

/** @param {Network} network @param {boolean} isDense whether to leave out the rows for labels and loads */
export function layOut({ buses, edges, order }, isDense) {
  /** @type {number[][]} */
  const children = buses.map(() => []);
  /** @type {Place[]} */
  const places = buses.map(({ units, loads }) => {
    const groups = loads.length > MOST_LOADS ? [loads] : loads.map((load) => [load]);
    const names = [...units.map((unit) => [unit]), ...(isDense ? [] : groups)];
    return { column: 0, row: 0, last: 0, items: names.map((own) => ({ names: own, row: 0 })) };
  });
  for (const edge of edges.filter((own) => own.buses.length === 1)) places[edge.buses[0]].items.push({ names: [edge.name], row: 0 });
  const inTree = new Set(buses.map((bus) => bus.parent?.edge));
  const meshes = edges.filter((edge, index) => edge.buses.length > 1 && !inTree.has(index));
  for (const mesh of isDense ? [] : meshes) {
    for (const bus of mesh.buses.slice(0, 2)) places[bus].items.push({ names: [mesh.name], row: 0, mesh });
  }
  for (const bus of order) {
    const { parent } = buses[bus];
    if (!parent) continue;
    children[parent.bus].push(bus);
    places[bus].column = places[parent.bus].column + 1;
  }

  // A bus's items fit between the feeders of its children, whose trees need no room in its own column.
  const label = isDense ? 0 : 1;
  const heights = buses.map(() => 0);
  for (const bus of order.toReversed()) {
    const below = children[bus].reduce((total, child) => total + heights[child], 0);
    const own = Math.max(children[bus].length, 1 - label) + places[bus].items.length;
    heights[bus] = label + Math.max(below, own);
  }
  let rows = 0;
  for (const bus of order) {
    const place = places[bus];
    if (!buses[bus].parent) [place.row, rows] = [rows, rows + heights[bus]];
    const taken = new Set();
    let row = place.row + label;
    for (const child of children[bus].toSorted((a, b) => heights[a] - heights[b])) {
      places[child].row = place.last = row;
      taken.add(row);
      row += heights[child];
    }
    row = place.row + 1;
    for (const item of place.items) {
      while (taken.has(row)) row += 1;
      item.row = row++;
    }
    place.last = Math.max(place.row, place.last, row - 1);
  }
  return { places, meshes, rows, columns: places.reduce((most, place) => Math.max(most, place.column + 1), 1) };
}
