import { fileURLToPath } from "node:url";

/**
 * The path of a file that `make` puts in dist/. It is the same whether this module runs from control/, from
 * dist/ or inside dist/daemon/bundle.js, since each of those is two folders below the package's root.
 */
export function builtFile(path: string): string {
  return fileURLToPath(new URL(`../../dist/${path}`, import.meta.url));
}
