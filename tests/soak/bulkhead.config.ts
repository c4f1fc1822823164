export default { app: "./app.ts", maxInFlight: 100, workers: { min: 2, max: 8, idleTimeout: 300 } };
