import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";
import { layers } from "./scripts/layers.js";

/** The folders that run on a virtual clock as well as in the daemon. */
const cores = "base,switching,portal,protocols,system";

export default defineConfig(
  { ignores: ["dist", "build"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: "error" } },
  { files: ["test/**"], languageOptions: { globals: globals.mocha } },
  {
    files: ["control/**/*.ts", "bench/**/*.ts"],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-module-boundary-types": "error",
      "@typescript-eslint/no-non-null-assertion": "error",
    },
  },
  {
    files: [`control/{${cores}}/**/*.ts`],
    rules: {
      "no-restricted-globals": ["error", "setTimeout", "setInterval", "Date", "performance", "process"],
      "no-restricted-imports": [
        "error",
        {
          patterns: [
            {
              regex: "^node:(?!crypto$|util$|net$)",
              message: "Cores do no I/O.",
            },
          ],
        },
      ],
    },
  },
  {
    files: ["control/**/*.ts"],
    plugins: { xlag: { rules: { layers } } },
    rules: { "xlag/layers": "error" },
  },
);
