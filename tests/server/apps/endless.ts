/** Ways to keep a thread for ever. */
export const ENDLESS = {
  loop() {
    for (;;);
  },
  async microtasks() {
    for (;;) await null;
  },
  regex: () => /^(a+)+\1b$/.test("a".repeat(64)),
  sleep: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0),
};
