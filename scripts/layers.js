/** An ESLint rule: a folder of control/ imports only from those under it, types and dynamic imports included. */
import { dirname, relative, resolve } from "node:path";

const SOURCE = resolve(import.meta.dirname, "../control");

/** From the top down. Folders on one line stand side by side, and import nothing from each other. */
const LAYERS = [
  ["cli"],
  ["tools"],
  ["daemon"],
  ["system", "kernel/dataplane"],
  ["system", "kernel/nics"],
  ["system", "kernel/linux"],
  ["system", "kernel"],
  ["config"],
  ["protocols/drcp", "protocols/mslacp", "protocols/lldp"],
  ["protocols/lacp", "protocols/lldp"],
  ["protocols/conversations", "protocols/lldp"],
  ["portal"],
  ["switching"],
  ["base"],
];

function folderOf(path) {
  return LAYERS.flat().find((folder) => path.startsWith(`${folder}/`));
}

/** Why the file `from` may not import the file `to`, or null if it may. Both paths are within control/. */
function objection(from, to) {
  const [importer, imported] = [folderOf(from), folderOf(to)];
  if (importer === undefined || imported === undefined)
    return `${importer === undefined ? from : to} is in no layer; see scripts/layers.js`;
  if (importer === "kernel/dataplane" && imported.startsWith("protocols/"))
    return "the data plane knows the forwarding state, and no protocol";
  const lowest = LAYERS.findLastIndex((layer) => layer.includes(importer));
  const under = LAYERS.findIndex((layer) => layer.includes(imported)) > lowest;
  return importer === imported || under
    ? null
    : `${importer} may not import ${imported}, which is not under it`;
}

export const layers = {
  create(context) {
    const check = ({ source }) => {
      if (typeof source?.value !== "string" || !source.value.startsWith(".")) return;
      const target = resolve(dirname(context.filename), source.value);
      const message = objection(relative(SOURCE, context.filename), relative(SOURCE, target));
      if (message !== null) context.report({ node: source, message });
    };
    return {
      "ImportDeclaration, ImportExpression, TSImportType, ExportAllDeclaration, ExportNamedDeclaration":
        check,
    };
  },
};
