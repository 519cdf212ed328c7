/** Parts of forwarding states, for tests that write them by hand. */
import { CONVERSATIONS } from "../../../control/base/model/limits.js";

export const SYSTEM = "02:00:00:00:00:01";
export const PEERS = ["02:00:00:00:00:02", "02:00:00:00:00:03"];

export const single = (name, tagged = [10, 20], native = 1) => ({
  kind: "single",
  name,
  open: true,
  vlans: { tagged, native },
});
export const peerLink = (name) => ({ kind: "single", name, open: true, vlans: "peer-link" });
export const host = (name, vlan) => ({ kind: "host", name, vlan, carrier: true });

export function spread(choices) {
  return { choices, picks: Uint8Array.from({ length: CONVERSATIONS }, (_, id) => id % choices.length) };
}

export function lag(name, members, more = {}) {
  const links = spread(members.map((member) => ({ member })));
  return {
    kind: "lag",
    name,
    id: null,
    vlans: { tagged: [10, 20], native: 1 },
    members: members.map((member) => ({ name: member, collecting: true })),
    classifier: { algorithm: "flow-hash", seed: 0 },
    links,
    localLinks: links,
    discardWrong: false,
    gateway: null,
    ...more,
  };
}

export const standAlone = (...ports) => ({ system: SYSTEM, ports, portal: null });

/** One peer, by k0. */
export function paired(ports, more = {}) {
  const peers = [{ system: PEERS[0], via: "k0" }];
  const portal = { style: "gateway", carryNetwork: true, syncVlan: null, peers, ...more };
  return { system: SYSTEM, ports: [...ports, peerLink("k0")], portal };
}

export function fromPeer(kind, more = {}) {
  return {
    source: PEERS[0],
    destination: SYSTEM,
    kind,
    hops: 2,
    origin: 0,
    target: 0,
    vlan: 1,
    mask: 0,
    ...more,
  };
}
