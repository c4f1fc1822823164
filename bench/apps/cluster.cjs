/** Runs the module that is its argument under node:cluster, once for each core. */
const cluster = require("node:cluster");

cluster.setupPrimary({ exec: process.argv[2], args: [] });
for (let left = require("node:os").availableParallelism(); left > 0; left--) cluster.fork();
