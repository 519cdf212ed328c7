/** From plain values to the normalised configuration, or to everything that is wrong with them. */
import { type Path, type Problem, startsWith } from "../base/config/problem.js";
import { LIMITS } from "../base/model/limits.js";
import { conflicts } from "./conflicts.js";
import { isSection } from "./document.js";
import { evpnProblems, withFabric } from "./evpn.js";
import { explain, type Refused, valueAt } from "./explain.js";
import { FILE_LIMITS } from "./limits.js";
import { references } from "./references.js";
import { type Config, configSchema } from "./schema.js";
import { tidy } from "./tidy.js";

export interface Validated {
  /** If there are problems, only the sound part, or null. */
  config: Config | null;
  problems: Problem[];
}

/** More than anyone reads; it bounds the time spent on a wrong file. */
const MOST_PROBLEMS = 500;

const MOST_NAMES = new Map<unknown, number>([
  ["lags", LIMITS.lags],
  ["ports", LIMITS.interfaces],
  ["host-interfaces", LIMITS.interfaces],
]);

/** The places where ports, LAGs and interfaces get their names. */
const DEFINES_NAMES =
  /^(lags|ports|host-interfaces|portal|lldp)$|^(lags|ports|host-interfaces)\n.*$|^lldp\ninterfaces$/;

function firstOf<T>(items: Iterable<T>): T[] {
  const taken: T[] = [];
  for (const item of items) if (taken.push(item) === MOST_PROBLEMS) break;
  return taken;
}

/** Finds what the schema would be slow to refuse, or would drop in silence. */
function* screen(value: unknown, path: Path): Generator<Refused> {
  if (!isSection(value) || path.length > FILE_LIMITS.depth) return;
  const keys = Object.keys(value);
  const limit = (path.length === 1 && MOST_NAMES.get(path[0])) || FILE_LIMITS.keysPerSection;
  if (keys.length > limit) {
    yield { path, at: path, message: `has ${keys.length} entries; keep to the limit of ${limit}` };
    return;
  }
  for (const key of keys) {
    const at = [...path, key];
    if (key === "__proto__") yield { path: at, at, message: "cannot be used as a name; choose another" };
    else yield* screen(value[key], at);
  }
}

/** Takes a refused value out, or the section that lacks it. Returns the path of what went. */
function remove(root: unknown, path: Path): Path {
  const key = path.at(-1);
  if (key === undefined) return path;
  const holder = valueAt(root, path.slice(0, -1));
  if (typeof key === "number" || !isSection(holder) || !Object.hasOwn(holder, key)) {
    return remove(root, path.slice(0, -1));
  }
  delete holder[key];
  return path;
}

/** Keeps track of what was taken out, so that its absence is not reported as a further error. */
class Salvage {
  readonly problems: Problem[] = [];
  private readonly gone: Path[] = [];

  constructor(private readonly root: unknown) {}

  readonly lost = (...path: Path): boolean => this.gone.some((gone) => startsWith(path, gone));

  get namesLost(): boolean {
    return this.gone.some((path) => DEFINES_NAMES.test(path.join("\n")));
  }

  /** Returns false if there is nothing left worth checking. */
  refuse(refused: Refused[]): boolean {
    const unexplained = ({ path }: Refused): boolean =>
      !this.lost(...path) && !this.gone.some((gone) => startsWith(gone, path));
    const meant = refused.flatMap((one) =>
      one.meant && valueAt(this.root, one.meant) === undefined ? [one.meant] : [],
    );
    const misspelt = ({ at }: Refused): boolean => meant.some((path) => startsWith(at, path));
    this.problems.push(...refused.filter((one) => unexplained(one) && !misspelt(one)));
    // What a section lacks is seen to last: another removal may have taken that section already.
    const present = refused.filter(({ at }) => valueAt(this.root, at) !== undefined);
    for (const { at } of present.length > 0 ? present : refused) {
      if (!this.lost(...at) || valueAt(this.root, at.slice(0, -1)) !== undefined)
        this.gone.push(remove(this.root, at));
    }
    this.gone.push(...meant, ...refused.map(({ at }) => at));
    return refused.length < MOST_PROBLEMS && !this.lost();
  }
}

/** Takes out what the schema refuses until the rest passes, so that one run finds the other errors too. */
export function validate(value: unknown): Validated {
  const root = tidy(value ?? {}, configSchema);
  const salvage = new Salvage(root);
  let refused = firstOf(screen(root, []));
  while (salvage.refuse(refused)) {
    const { data: config, error } = configSchema.safeParse(root);
    if (error) {
      refused = firstOf(explain(error.issues, root));
      continue;
    }
    const across = [
      ...firstOf(conflicts(config)),
      ...firstOf(evpnProblems(config)),
      ...firstOf(references(config, salvage.lost, salvage.namesLost)),
    ];
    return {
      config: withFabric(config),
      problems: [...salvage.problems, ...across.filter(({ path }) => !salvage.lost(...path))],
    };
  }
  return { config: null, problems: salvage.problems };
}
