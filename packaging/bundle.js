// Joins the compiled daemon and its libraries into one file. Loading them one by one slows a restart.
import { buildSync } from "esbuild";

buildSync({
  entryPoints: ["dist/daemon/daemon.js"],
  // Two folders deep like the modules in it, which find the addon and the BPF object by relative paths.
  outfile: "dist/daemon/bundle.js",
  bundle: true,
  platform: "node",
  format: "esm",
  banner: {
    js: 'const require = (await import("node:module")).createRequire(import.meta.url);',
  },
  logLevel: "warning",
});
