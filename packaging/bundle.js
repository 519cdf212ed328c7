// Joins the compiled daemon and its libraries into one function, which control/cli/daemon-code.ts loads.
import { buildSync } from "esbuild";

buildSync({
  entryPoints: ["dist/daemon/daemon.js"],
  // Two folders deep like kernel/built.js, which finds the addon and the BPF object by a relative path.
  outfile: "dist/daemon/bundle.js",
  bundle: true,
  platform: "node",
  format: "cjs",
  supported: { "dynamic-import": false },
  define: { "import.meta.url": "bundleUrl" },
  banner: { js: '(function (module, require, bundleUrl) { "use strict";' },
  footer: { js: "})" },
  // Names stay, for stack traces.
  minifyWhitespace: true,
  lineLimit: 200,
  logLevel: "warning",
});
