export default {
  app: "./app.ts",
  maxInFlight: 100,
  workers: { min: 2, max: 8, idleTimeout: 300 },
  environments: { stops: { workers: { max: 48, timeout: 3000 } } },
};
