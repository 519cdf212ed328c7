// Joins the compiled daemon and its libraries into one function, which control/cli/daemon-code.ts loads, and the
// program of each of its threads into one file.
import { buildSync } from "esbuild";

/** `outfile` must be two folders deep like kernel/built.js, which finds the addon by a relative path. */
function bundle(entry, outfile, options) {
  buildSync({
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: "node",
    // Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 200,
    logLevel: "warning",
    ...options,
  });
}

bundle("dist/daemon/daemon.js", "dist/daemon/bundle.js", {
  format: "cjs",
  supported: { "dynamic-import": false },
  define: { "import.meta.url": "bundleUrl" },
  banner: { js: '(function (module, require, bundleUrl) { "use strict";' },
  footer: { js: "})" },
});
bundle("dist/daemon/config-thread.js", "dist/daemon/config-thread-bundle.js", { format: "cjs" });
bundle("dist/kernel/linux/kernel-thread.js", "dist/kernel/thread-bundle.js", { format: "esm" });
bundle("dist/kernel/dataplane/routing/mirror-thread.js", "dist/kernel/mirror-bundle.js", { format: "esm" });
