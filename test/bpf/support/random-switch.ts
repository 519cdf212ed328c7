/** Random forwarding states, tables and frames, mostly sensible and sometimes not. */
import { createHash } from "node:crypto";
import { NO_CHOICE, OTHER_SERVICES, peerPortName } from "../../../control/base/model/forwarding.js";
import { BPDU_ADDRESS, LOOP_PROBE_ADDRESS, PVST_ADDRESS } from "../../../control/base/model/guards.js";
import { CONVERSATIONS } from "../../../control/base/model/limits.js";
import { BROADCAST_MAC, ZERO_MAC } from "../../../control/base/wire/mac.js";
import { PEER_LINKS, PORTS } from "./rig.js";
import { host, lag, PEERS, peerLink, SYSTEM } from "./states.js";

const VLANS = [1, 10, 20, 4094];
const SYNC_VLAN = 99;
const LAG_IDS = [1, 2, 33, 16383];
const STATIONS = ["02:aa:00:00:00:01", "02:aa:00:00:00:02", "06:bb:cc:dd:ee:ff", "fe:00:00:00:00:04"];
const KINDS = ["up", "down", "unicast", "flood", "flood-lags", "flood-gateways"];

export class Dice {
  constructor(private seed) {}

  bytes(length) {
    return createHash("shake128", { outputLength: length }).update(String(this.seed++)).digest();
  }

  below(limit) {
    return this.bytes(4).readUInt32LE() % limit;
  }

  chance(percent) {
    return this.below(100) < percent;
  }

  one(options) {
    return options[this.below(options.length)];
  }

  some(options, percent) {
    return options.filter(() => this.chance(percent));
  }
}

function table(dice, choices) {
  const noise = dice.bytes(CONVERSATIONS);
  return {
    choices,
    picks: Uint8Array.from(noise, (octet) => (octet < 8 ? NO_CHOICE : octet % (choices.length || 1))),
  };
}

function classifier(dice) {
  if (dice.chance(50)) return { algorithm: "flow-hash", seed: dice.one([0, dice.below(2 ** 32)]) };
  const serviceMap = dice.chance(40)
    ? new Map([0, 10, 7, 0x123456, ...dice.some([OTHER_SERVICES], 50)].map((id) => [id, dice.below(4096)]))
    : null;
  return { algorithm: dice.one(["c-vid", "s-vid", "i-sid"]), serviceMap };
}

const vlans = (dice) => ({ tagged: dice.some(VLANS, 80), native: dice.one([1, 1, 10, null]) });

/** Without the rate limits, which the model leaves out. */
const guard = (dice) =>
  dice.chance(80)
    ? undefined
    : { blocked: dice.chance(50), passesBpdus: false, bpduGuard: dice.chance(30), storm: {} };

function randomLag(dice, name, id, members) {
  const local = dice.some(members, 80).map((member) => ({ member }));
  const remote = id === null ? [] : dice.some(PEERS, 50).map((system) => ({ system }));
  return lag(name, members, {
    id,
    vlans: vlans(dice),
    guard: guard(dice),
    members: members.map((member) => ({ name: member, collecting: dice.chance(92) })),
    classifier: classifier(dice),
    links: table(dice, [...local, ...remote]),
    localLinks: table(dice, local),
    discardWrong: dice.chance(20),
    gateway:
      id !== null && dice.chance(50)
        ? { classifier: classifier(dice), systems: table(dice, [SYSTEM, SYSTEM, ...PEERS]) }
        : null,
  });
}

/** Keeps some of the ports of the state before, so that writing differences is tested too. */
export function randomState(dice, before) {
  const ids = [...LAG_IDS];
  const takeId = () => ids.splice(dice.below(ids.length), 1)[0];
  const ports = dice.some(before?.ports.filter((port) => port.name.startsWith("lag-")) ?? [], 50);
  for (const { id } of ports.filter((port) => port.id !== null)) ids.splice(ids.indexOf(id), 1);
  for (const members of [PORTS.slice(0, 2), PORTS.slice(2, 4), []]) {
    const name = `lag-${members.join("")}`;
    if (ports.some((port) => port.name === name)) continue;
    if (dice.chance(80))
      ports.push(randomLag(dice, name, members.length > 0 && dice.chance(25) ? null : takeId(), members));
    else
      ports.push(
        ...members.map((member) => ({ kind: "single", name: member, open: true, vlans: vlans(dice) })),
      );
  }
  ports.push(
    ...PORTS.slice(4).map((name) => ({
      kind: "single",
      name,
      open: dice.chance(92),
      vlans: vlans(dice),
      guard: guard(dice),
    })),
  );
  if (dice.chance(40)) ports.push(host("lan0", dice.one(VLANS)));

  const syncVlan = dice.chance(40) ? SYNC_VLAN : null;
  const use = () =>
    syncVlan !== null && dice.chance(60)
      ? { vlans: { ...vlans(dice), sharedWithPeerLink: true }, guard: guard(dice) }
      : { vlans: "peer-link" };
  const links = dice.chance(70)
    ? PEER_LINKS.map((name) => ({ ...peerLink(name), ...use() }))
    : [lag("trunk", PEER_LINKS, use())];
  const portal = {
    style: dice.one(["gateway", "active-active"]),
    carryNetwork: dice.chance(85),
    syncVlan,
    udpRoom: dice.one([0, 0, 1518, 1518, 700]),
    peers: dice.some(PEERS, 90).map((system) => ({ system, via: dice.one(links).name })),
  };
  return { system: SYSTEM, tag: dice.one(["c-tag", "c-tag", "s-tag"]), ports: [...ports, ...links], portal };
}

export function randomFdb(dice, state) {
  const ports = state.ports.filter((port) => port.vlans !== "peer-link").map(({ name }) => name);
  const names = [...ports, ...PEERS.map(peerPortName), "gone"];
  return STATIONS.flatMap((mac) =>
    VLANS.map((vlan) => ({
      mac,
      vlan,
      port: dice.chance(80) ? dice.one(names) : null,
      static: dice.chance(10),
    })),
  );
}

function randomFlow(dice, switched) {
  const flow = {
    source: dice.chance(96) ? dice.one(STATIONS) : dice.one([ZERO_MAC, BROADCAST_MAC]),
    destination: dice.chance(75)
      ? dice.one(STATIONS)
      : dice.one([
          BROADCAST_MAC,
          BROADCAST_MAC,
          BPDU_ADDRESS,
          BPDU_ADDRESS,
          PVST_ADDRESS,
          LOOP_PROBE_ADDRESS,
          ZERO_MAC,
        ]),
  };
  if (dice.chance(25)) flow[switched === "s-tag" ? "cVid" : "sVid"] = dice.one([7, 10, SYNC_VLAN, 4000]);
  if (dice.chance(15)) return { ...flow, iSid: dice.one([7, 0x123456, 0xfedcba]) };
  if (dice.chance(20)) return flow;
  const length = dice.one([4, 16]);
  const ports = dice.chance(80) ? { sourcePort: dice.below(65536), destinationPort: dice.below(65536) } : {};
  return { ...flow, ip: { source: dice.bytes(length), destination: dice.bytes(length), ...ports } };
}

export function randomArrival(dice, state) {
  const flow = randomFlow(dice, state.tag);
  const tag = dice.one([null, null, ...VLANS, 0]);
  if (dice.chance(55)) {
    const hosts = state.ports.filter((port) => port.kind === "host").map(({ name }) => name);
    const shared = state.ports.some((port) => port.vlans?.sharedWithPeerLink) ? PEER_LINKS : [];
    return { ingress: dice.one([...PORTS, ...hosts, ...shared]), frame: { flow, tag } };
  }
  const kind = dice.one(KINDS);
  const flood = kind.startsWith("flood");
  const envelope = {
    source: dice.chance(95) ? dice.one(PEERS) : "02:00:00:00:00:99",
    destination: dice.chance(85) ? SYSTEM : dice.one(PEERS),
    kind,
    hops: dice.below(3),
    origin: kind === "up" || dice.chance(40) ? dice.one(LAG_IDS) : 0,
    target: flood ? dice.one([0, 32, 16352]) : kind === "down" || dice.chance(30) ? dice.one(LAG_IDS) : 0,
    vlan: dice.one(VLANS),
    mask: flood ? dice.below(2 ** 32) : 0,
    bpduVlans: flow.destination === BPDU_ADDRESS && dice.chance(70) ? dice.some(VLANS, 40) : undefined,
  };
  return {
    ingress: dice.one(PEER_LINKS),
    frame: { flow, tag, envelope: dice.chance(97) ? envelope : undefined },
  };
}
