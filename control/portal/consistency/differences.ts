/** Compares this system with the others, and words what differs. */
import { FIRST_RELEASE } from "../../base/model/release.js";
import type { Mac } from "../../base/wire/mac.js";
import type { LagProfile, Partnering, Profile, Value } from "./profile.js";

/** Differences beyond this many are left out until some are mended. */
const MOST_DIFFERENCES = 256;
const LONGEST_VALUE = 60;
const MOST_NAMES = 3;
/** What the releases that lack these keys do. */
const UNSTATED = { "system.tag": "c-tag" };

export interface Difference {
  /** This system's name for the LAG; null for a setting of the whole system. */
  lag: string | null;
  setting: string;
  local: Value;
  remote: Value;
  /** The systems that have the remote value. The name of one of the first release is not known. */
  systems: { mac: Mac; name: string | null }[];
  remedy: string;
}

export interface Other {
  readonly system: Mac;
  /** Null for a system without the portal channel. */
  readonly profile: Profile | null;
  readonly partnerings: readonly Partnering[];
}

type Finding = Omit<Difference, "systems">;

function remedyFor(lag: string | null, setting: string): string {
  if (setting === "release") return "upgrade every system to the same release";
  if (setting === "mtu") return `give the members of ${lag} the same MTU on every system`;
  return `set the same ${lag === null ? "" : `lags.${lag}.`}${setting} on every system, and reload`;
}

function* compare(
  lag: string | null,
  own: Profile["settings"],
  theirs: Profile["settings"],
): Generator<Finding> {
  for (const [setting, local] of Object.entries(own)) {
    const remote = theirs[setting];
    if (remote !== undefined && remote !== local)
      yield { lag, setting, local, remote, remedy: remedyFor(lag, setting) };
  }
}

function settingsOf({ vlans, native, mtu, mode, minLinks, settings }: LagProfile): Profile["settings"] {
  return {
    vlans: vlans || null,
    "native-vlan": native,
    ...(mtu !== null && { mtu }),
    "lacp.mode": mode,
    "min-links": minLinks,
    ...settings,
  };
}

/** A partner that takes both LAGs runs them as two on purpose. */
function* misnumbered(own: readonly Partnering[], theirs: readonly Partnering[]): Generator<Finding> {
  for (const here of own) {
    for (const there of theirs) {
      if (there.partner !== here.partner || !(here.refused || there.refused)) continue;
      if (here.id !== null && here.id === there.id) continue;
      const remedy = `LAG ${here.name} here and LAG ${there.name} there lead to one partner: give both the same id, and reload`;
      yield { lag: here.name, setting: "id", local: here.id, remote: there.id, remedy };
    }
  }
}

function* findings(own: Profile, partnerings: readonly Partnering[], other: Other): Generator<Finding> {
  yield* compare(null, own.settings, {
    ...UNSTATED,
    ...(other.profile?.settings ?? { release: FIRST_RELEASE }),
  });
  const theirs = new Map(other.profile?.lags.map((lag) => [lag.id, lag]));
  for (const lag of own.lags) {
    const twin = theirs.get(lag.id);
    if (twin !== undefined) yield* compare(lag.name, settingsOf(lag), settingsOf(twin));
  }
  yield* misnumbered(partnerings, other.partnerings);
}

export function differencesOf(
  own: Profile,
  partnerings: readonly Partnering[],
  others: readonly Other[],
): Difference[] {
  const differences = new Map<string, Difference>();
  for (const other of others) {
    for (const finding of findings(own, partnerings, other)) {
      const key = JSON.stringify([finding.lag, finding.setting, finding.remote]);
      if (!differences.has(key) && differences.size < MOST_DIFFERENCES)
        differences.set(key, { ...finding, systems: [] });
      differences.get(key)?.systems.push({ mac: other.system, name: other.profile?.name ?? null });
    }
  }
  return [...differences.values()];
}

/** A long list of VLANs is cut; the JSON has it whole. */
export function valueText(value: Value): string {
  const text = String(value ?? "none");
  return text.length <= LONGEST_VALUE ? text : `${text.slice(0, LONGEST_VALUE - 3)}...`;
}

export function systemsText({ systems }: Pick<Difference, "systems">): string {
  const names = systems
    .slice(0, MOST_NAMES)
    .map(({ mac, name }) => (name === null ? mac : `${name} (${mac})`));
  const more = systems.length - names.length;
  return names.join(", ") + (more > 0 ? ` and ${more} more` : "");
}

/** As in `vlans of LAG server`. */
export function subjectText({ lag, setting }: Difference): string {
  return lag === null ? setting : `${setting} of LAG ${lag}`;
}

export function differenceText(difference: Difference): string {
  const { local, remote } = difference;
  return `${subjectText(difference)} is ${valueText(local)} here and ${valueText(remote)} on ${systemsText(difference)}`;
}
