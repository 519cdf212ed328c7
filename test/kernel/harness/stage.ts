import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { CHECKOUT } from "./kernel.js";

const COMPILED = ["test", "bench"];
const compilerOptions = { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2023 };

/** Mirrors the checkout as plain JavaScript, since compiling in an emulated guest takes minutes. */
export function stageCheckout(stage: string): void {
  mkdirSync(stage);
  for (const name of readdirSync(CHECKOUT).filter((name) => !name.startsWith("."))) {
    if (COMPILED.includes(name)) compileTree(name, stage);
    else symlinkSync(join(CHECKOUT, name === "control" ? "dist" : name), join(stage, name));
  }
}

function compileTree(name: string, stage: string): void {
  const tree = join(stage, name);
  cpSync(join(CHECKOUT, name), tree, {
    recursive: true,
    filter: (path) => path !== join(CHECKOUT, "test/unit"),
  });
  for (const file of readdirSync(tree, { recursive: true, encoding: "utf8" })) {
    if (!/(?<!\.d)\.ts$/.test(file)) continue;
    const { outputText } = ts.transpileModule(readFileSync(join(tree, file), "utf8"), { compilerOptions });
    writeFileSync(join(tree, file.replace(/ts$/, "js")), outputText);
  }
}
