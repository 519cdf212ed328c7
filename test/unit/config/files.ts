import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ConfigError, findingText } from "../../../control/base/config/problem.js";
import { checkConfig } from "../../../control/config/load.js";
import type { Config } from "../../../control/config/schema.js";

export const folder = mkdtempSync(join(tmpdir(), "xlag-config-"));
process.on("exit", () => rmSync(folder, { recursive: true }));

export function saved(content: string | Buffer, name = "xlag.yaml"): string {
  const file = join(folder, name);
  writeFileSync(file, content);
  return file;
}

export function read(content: string | Buffer): Config {
  return checkConfig(saved(content)).config;
}

/** Each as `:LINE: KEY: MESSAGE`. */
export function errorsOf(content: string | Buffer): string[] {
  try {
    read(content);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.findings.map((finding) => findingText("", finding));
  }
  return [];
}

export function warningsOf(content: string): string[] {
  return checkConfig(saved(content)).warnings.map((finding) => findingText("", finding));
}

export function assertOnlyError(content: string | Buffer, expected: RegExp): void {
  const errors = errorsOf(content);
  assert.equal(errors.length, 1, `wanted one error like ${expected}, got:\n${errors.join("\n")}`);
  assert.match(errors[0] ?? "", expected);
}

/** A section of each kind. */
export const SAMPLE = `system: { mac: "02:00:00:00:01:01" } # café
portal:
  protocol: drcp
  peer-links: [peer0]
  mac: "02:00:00:00:00:aa"
  number: 1
  keepalive: { address: 198.51.100.1, peers: [198.51.100.2] }
lags:
  server:
    id: 1
    members: [eth0, eth1]
    lacp: { mode: active, rate: fast }
    vlans: [10, 20-22]
    native-vlan: 1
    link-map:
      - { conversations: [1-5], links: [2, 1] }
ports:
  eth4: { vlans: [10] }
host-interfaces:
  lan0: { vlan: 1 }
fdb:
  static:
    - { mac: "02:00:00:00:09:09", vlan: 10, port: eth4 }
routing: { offload: true }
lldp:
  interfaces: [eth8]
  interval: 30
  topology: { device-type: bridge }
dcbx:
  eth8: { pfc: { willing: true, priorities: [3] } }
`;

/** Loose spellings, each with the plain one that it means. */
export const LOOSE_FORMS: [loose: string, plain: string][] = [
  ["", "{}"],
  ["# nothing\n---\n", "{}"],
  ["system:\nportal:\nlags:\nports: []\nlldp:\n", "{}"],
  ["ports:\n  eth4:\n", "ports: { eth4: {} }"],
  ["ports: { eth4, eth5 }", "ports: { eth4: {}, eth5: {} }"],
  ["lags: { a: { members: eth0, lacp: off } }", 'lags: { a: { members: [eth0], lacp: { mode: "off" } } }'],
  [
    "lags:\n  a:\n    members: eth0, eth1\n    lacp: { mode: false, rate: SLOW }",
    'lags: { a: { members: [eth0, eth1], lacp: { mode: "off", rate: slow } } }',
  ],
  [
    "lags: { a: { members: [1], discard-wrong-conversation: true, link-map: Spread } }",
    'lags: { a: { members: ["1"], discard-wrong-conversation: "on" } }',
  ],
  ["ports: { a: { native-vlan: none, vlans: } }", "ports: { a: { native-vlan: null } }"],
  ['ports: { a: { native-vlan: "010", vlans: 7 } }', "ports: { a: { native-vlan: 10, vlans: [7] } }"],
  ["routing: { offload: Yes }\nlldp: off", "routing: { offload: true }\nlldp: { enabled: false }"],
  ["lags: { a: { members: swp1 swp2, lacp: on } }", "lags: { a: { members: [swp1, swp2] } }"],
  ["ports: [eth0, eth1]", "ports: { eth0: {}, eth1: {} }"],
  ["ports: eth0 eth1", "ports: { eth0: {}, eth1: {} }"],
  ["metrics: 9100", "metrics: { port: 9100 }"],
  ['ports: { "swp[1-2]": { vlans: 5 } }', "ports: { swp1: { vlans: [5] }, swp2: { vlans: [5] } }"],
  ["metrics: on", "metrics: { port: 9785 }"],
  ["metrics:", "metrics: { port: 9785 }"],
  ["metrics: off", "{}"],
  ["metrics: { address: 2001:DB8:0:0::1 }", 'metrics: { address: "2001:db8::1" }'],
  ["system: { grace: 1500ms, priority: 0x8000 }", "system: { grace: 1.5 }"],
  ["system: { grace: 0.50 }\nfdb: { ageing: 2 min }", "system: { grace: 0.5 }\nfdb: { ageing: 120 }"],
];
