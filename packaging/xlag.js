#!/usr/bin/env node
// The `xlag` command. It is not compiled, so it can say what to do when nothing else is.
import { existsSync } from "node:fs";

const main = new URL("../dist/cli/main.js", import.meta.url);

if (existsSync(main)) {
  await import(main.href);
} else {
  console.error(
    "xlag: not compiled, as happens when it is installed from git with npm's scripts off.\n" +
      "In a checkout, run `make`; to install it, run `npm pack` there and `npm install -g` the tarball.",
  );
  process.exitCode = 1;
}
