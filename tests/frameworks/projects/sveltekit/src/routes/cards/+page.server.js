export function load() {
  return { cards: Array.from({ length: 100 }, (_, id) => ({ id, price: id * 3.17 })) };
}
