export default {
  output: "standalone",
  generateBuildId: () => "fixture",
  // Otherwise a lock file in a folder above would be taken for the project's.
  outputFileTracingRoot: import.meta.dirname,
  turbopack: { root: import.meta.dirname },
  experimental: { cpus: 1 },
};
