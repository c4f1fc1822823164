export default { app: "./producer.ts", jobs: "./consumer.ts", workers: { min: 2, max: 2 } };
