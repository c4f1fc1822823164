export default { app: "./addon.ts", jobs: "./cron.ts", workers: { min: 1 } };
