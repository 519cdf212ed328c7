// What the package holds besides xlag, and the licences under which it does.
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";

const RULE = "=".repeat(78);

const readJson = (file) => JSON.parse(readFileSync(file, "utf8"));

/** Distributions link their Node to libraries of their own, which a router may not have. */
export function requireSelfContainedNode() {
  const shared = Object.entries(process.config.variables).filter(
    ([name, value]) => /^node_shared(_|$)/.test(name) && String(value) === "true",
  );
  if (shared.length === 0) return;
  throw new Error(
    `${process.execPath} needs shared libraries of its own, so it cannot be bundled. Put a Node from nodejs.org or NodeSource first on the PATH.`,
  );
}

/** The folders of the npm packages that are no mere tools of development. */
export function libraries(checkout) {
  const { packages } = readJson(join(checkout, "package-lock.json"));
  return Object.keys(packages).filter(
    (path) => path !== "" && !packages[path].dev && existsSync(join(checkout, path)),
  );
}

function nodeLicence() {
  const prefix = join(realpathSync(process.execPath), "../..");
  const places = ["LICENSE", "share/doc/nodejs/LICENSE", "share/doc/node/LICENSE"].map((path) =>
    join(prefix, path),
  );
  const file = places.find((place) => existsSync(place));
  if (file === undefined) throw new Error(`Node's licence is in none of ${places.join(", ")}`);
  return readFileSync(file, "utf8");
}

function libraryNotice(folder) {
  const { name, version } = readJson(join(folder, "package.json"));
  const files = readdirSync(folder).filter((file) => /^(licen[sc]e|notice|copying)/i.test(file));
  if (files.length === 0) throw new Error(`${name} has no licence file`);
  return [`${name} ${version}`, files.map((file) => readFileSync(join(folder, file), "utf8")).join("\n")];
}

export function notices(checkout) {
  const ownLicence = readFileSync(join(checkout, "LICENSE"), "utf8");
  return [
    ["xlag", `${ownLicence}\nThe BPF programs declare "Dual MIT/GPL" to the kernel.`],
    ...libraries(checkout).map((path) => libraryNotice(join(checkout, path))),
    [`Node.js ${process.versions.node}`, nodeLicence()],
  ]
    .map(([title, text]) => `${RULE}\n${title}\n${RULE}\n\n${text.trim()}\n`)
    .join("\n");
}
