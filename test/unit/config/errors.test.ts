import assert from "node:assert/strict";
import { FILE_LIMITS } from "../../../control/config/limits.js";
import { checkConfig } from "../../../control/config/load.js";
import { assertOnlyError, errorsOf, folder, read, SAMPLE, warningsOf } from "./files.js";

const DRCP = "portal: { protocol: drcp, peer-links: [p], number: 1, mac: 020000000001 }\n";
const LAG = "lags: { a: { members: [e0, e1] } }\n";

const lag = (keys: string): string => `lags: { a: { members: [e0, e1], ${keys} } }\n`;
const portal = (keys: string): string => DRCP.replace(" }", `, ${keys} }`);
const times = (count: number, item: (index: number) => string): string =>
  Array.from({ length: count }, (_, index) => item(index)).join(", ");

function refuses(cases: Record<string, [content: string | Buffer, error: RegExp]>): void {
  for (const [name, [content, error]] of Object.entries(cases)) {
    it(`refuses ${name}`, () => assertOnlyError(content, error));
  }
}

describe("configuration errors", () => {
  it("come all at once, in the order of the file, and without echoes", () => {
    const broken = SAMPLE.replace("number:", "numbr:")
      .replace("mode: active", "mode: activ")
      .replace("20-22", "20-5000")
      .replace("[eth8]", "[eth8, eth1]");
    assert.deepEqual(errorsOf(broken), [
      ":6: portal.numbr: unknown key; did you mean number?",
      ':12: lags.server.lacp.mode: "activ" is not known; write active, passive or off',
      ":13: lags.server.vlans: 5000 is out of range; write a whole number from 1 to 4094",
      ':26: lldp.interfaces[1]: "eth1" is used twice, here and at lags.server.members[1]; give each name one use',
    ]);
  });

  it("name the file and why it cannot be read", () => {
    assert.throws(
      () => checkConfig(`${folder}/absent`),
      /absent: cannot be read \(no such file or directory\)/,
    );
    assert.throws(() => checkConfig(folder), /cannot be read \(illegal operation on a directory\)/);
  });

  describe("in the text", () => {
    refuses({
      "a tab as indentation": ["ports:\n\teth0: {}\n", /^:2: a tab is used to indent/],
      "a no-break space as indentation": ["ports:\n\u00a0\u00a0eth0: {}\n", /^:2: a no-break/],
      "a no-break space after a colon": ["ports:\n  a:\u00a0{}\n", /^:2: a no-break .* follows a colon/],
      "a Markdown fence": ["```yaml\nports:\n```\n", /^:1: a Markdown fence/],
      "a JavaScript comment": ["// ours\n{}", /^:1: \/\/ starts no comment/],
      "Shift JIS that ends in a backslash": [
        Buffer.from('system: { name: "\x95\x5cq" }', "latin1"),
        /as UTF-8/,
      ],
      "a duplicate key": ["ports:\n  a:\n  a:\n", /^:3: ports.a: is a duplicate of the key on line 2/],
      "a duplicate key in JSON": ['{"ports":{},\n"ports":{}}', /^:2: ports: is a duplicate/],
      "an error in JSON, by line": ['{"ports":{"a":{"vlans":[\n1,\n2],\n"x":1}}}', /^:4: ports.a.x: unknown/],
      "a second document": ["ports:\n---\nlags:\n", /^:3: a second YAML document/],
      "an unclosed bracket": ["lldp:\n  interfaces: [a\nports:\n", /^:3: .*bracket/],
      "a legacy code page in a value": [Buffer.from("\nsystem: { name: café }", "latin1"), /^:2: .*as UTF-8/],
      "curly quotes": ["system: { name: “a” }", /curly quotes/],
      "a binary file": [Buffer.from("7f454c4602010100", "hex"), /is not text/],
      "a list at the top": ["- a\n", /is a list where a section belongs/],
    });
  });

  describe("in a key or value", () => {
    refuses({
      "a misspelt key": [
        "lags: { a: { member: [e0] } }",
        /lags.a.member: unknown key; did you mean members\?/,
      ],
      "a key in another style": [lag("Native_VLAN: 2"), /did you mean native-vlan\?/],
      "a key at the wrong depth": [lag("rate: slow"), /it belongs in lags.NAME.lacp/],
      "an unknown key": ["routing: { zzz: 1 }", /unknown key; remove it, or use offload/],
      "a missing key": ["lags:\n  a:\n", /^:2: lags.a.members: is missing; add it/],
      "an empty value": [DRCP + lag("id: "), /lags.a.id: has no value; write a whole number/],
      "an empty list": ["lags: { a: { members: [] } }", /list at least 1/],
      "a fraction": [lag("native-vlan: 1.5"), /1.5 is not a whole number/],
      "a backward range": [lag("vlans: 9-5"), /runs backwards; write 5-9/],
      "a short MAC address": ["system: { mac: 20000000101 }", /is not a MAC address/],
      "a zero MAC address": ["system: { mac: 000000000000 }", /is all zeros/],
      "a long interface name": ["ports: { ééééééééé: }", /shorten it to 15 octets/],
      "an invisible character": ['ports: { "e\u200b0": }', /"e\\u\{200b\}0" cannot be the name/],
      "a LAG name that the FDB reserves": [
        'lags: { "lag:1": { members: [e0] } }',
        /start with peer: or lag:/,
      ],
      "__proto__ as a name": ["ports: { __proto__: { vlans: 1 } }", /ports.__proto__: cannot be used/],
      "__proto__ as a member": ["lags: { a: { members: [__proto__] } }", /choose another name/],
      "a newer format": ["version: 2", /version: 2 is not known; write 1/],
      "a fault inside a rule": [
        lag("link-map: [{ conversations: all, links: [0] }]"),
        /link-map\[0\].links\[0\]/,
      ],
    });
  });

  describe("between keys", () => {
    const fixed = (entry: string): string => `${LAG}fdb: { static: [{ mac: 020000000009, ${entry} }] }`;
    refuses({
      "a member that is a port": [`${LAG}ports: { e1: }`, /^:2: ports.e1: "e1" is used twice/],
      "a peer link that is a port": [
        `${DRCP}ports: { p: }`,
        /both a peer link and a network port; set portal.sync-vlan/,
      ],
      "a LAG with a port's name": [`${LAG}ports: { a: }`, /used twice, here and at lags.a/],
      "a repeated id": [`${DRCP}lags: { a: { id: 1, members: a0 }, b: { id: 1, members: b0 } }`, /own id/],
      "an id without a portal": [lag("id: 1"), /there is no portal/],
      "drcp without a number": [DRCP.replace("number: 1,", ""), /portal.number: is missing/],
      "drcp without a MAC address": [DRCP.replace(", mac: 020000000001", ""), /portal.mac: is missing/],
      "mslacp with two peer links": ["portal: { protocol: mslacp, peer-links: [a, b] }", /one peer link/],
      "a long password": [
        "portal: { protocol: mslacp, peer-links: a, authentication: password, key: 123456789 }",
        /portal.key: is longer than the 8 octets/,
      ],
      "two keys": ["portal: { protocol: mslacp, peer-links: a, key: k, key-file: f }", /keep one of them/],
      "a multi-chassis peer link": [DRCP.replace("[p]", "[a]") + lag("id: 1"), /cannot be a multi-chassis/],
      "a keepalive to itself": [portal("keepalive: { address: 10.0.0.1, peers: 10.0.0.1 }"), /own address/],
      "a keepalive across families": [
        portal('keepalive: { address: 10.0.0.1, peers: "::1" }'),
        /IPv6 for both/,
      ],
      "a flow-hash gateway between joined networks": [
        portal("carry-network: false") + lag("id: 1, gateway-algorithm: flow-hash"),
        /gateway-algorithm: flow-hash .*carry-network is false/,
      ],
      "settings for a stranger": [lag("links: { e2: { number: 1 } }"), /"e2" is not a member/],
      "a repeated link number": [lag("links: { e0: { number: 1 }, e1: { number: 1 } }"), /already used/],
      "an unreachable minimum": [lag("min-links: 3"), /could never open/],
      "fallback without LACP": [lag("lacp: { mode: off, fallback: on }"), /no LACP to fall back from/],
      "an unknown uplink": [`${lag("track: upp")}ports: { up: }`, /track\[0\].*did you mean up\?/],
      "a LAG that tracks itself": [lag("track: e0"), /depends on this LAG itself/],
      "a static entry on a member": [fixed("port: e0"), /is not a switched port/],
      "a static entry in a foreign VLAN": [fixed("port: a, vlan: 7"), /does not carry VLAN 7/],
      "a repeated static entry": [fixed("port: a }, { mac: 0200.0000.0009, port: a"), /already used/],
      "DCBX on a LAG": [`${LAG}dcbx: { a: }`, /name the LAG's members/],
      "a path for an unknown interface": [
        "interfaces: { e0: { path: tc } }",
        /not a member, port or peer link/,
      ],
      "only the cause, when it hides a name": [
        "lags: { a: { members: 5/5 } }\ndcbx: { e0: }",
        /members\[0\]: "5\/5" cannot be the name/,
      ],
    });
  });

  describe("past a limit", () => {
    const bomb = Array.from({ length: 9 }, (_, n) => `k${n + 1}: &k${n + 1} [${times(9, () => `*k${n}`)}]`);
    refuses({
      "a large file": [Buffer.alloc(FILE_LIMITS.bytes + 1, "#"), /larger than the limit/],
      "many tokens": ["#\n".repeat(FILE_LIMITS.tokens), /YAML tokens/],
      "deep brackets": ["[".repeat(100_000), /nested more than 16 deep/],
      "deep JSON": [`${'{"a":'.repeat(50_000)}1${"}".repeat(50_000)}`, /nested more than 16 deep/],
      "deep indentation": ["- ".repeat(100_000), /nested more than 16 deep/],
      "aliases of aliases": [`k0: &k0 x\n${bomb.join("\n")}`, /aliases expand to more than/],
      "many aliases": [`a: &a x\nb: [${times(5000, () => "*a")}]`, /more than 4096 aliases/],
      "an alias of itself": ["a: &a [*a]", /no complete anchor/],
      "many LAGs": [`lags: { ${times(257, (n) => `l${n}: { members: e${n} }`)} }`, /limit of 256/],
      "many members": [`lags: { a: { members: [${times(33, (n) => `e${n}`)}] } }`, /at most 32/],
      "many interfaces": [`${LAG}ports: { ${times(255, (n) => `p${n}`)} }`, /there are 257 members, ports/],
    });

    it("stops reading a file that never ends", () => {
      assert.throws(() => checkConfig("/dev/zero"), /larger than the limit/);
    });

    it("shows only the first of very many errors", () => {
      const content = `{ ${times(1000, (n) => `k${n}: 1`)} }`;
      assert.throws(() => read(content), /^(.*\n){50}only the first 50 errors are shown$/);
    });
  });
});

describe("configuration warnings", () => {
  it("are absent from a complete portal", () => assert.deepEqual(warningsOf(SAMPLE), []));

  it("name a missing keepalive and a missing key", () => {
    const [keepalive = "", key = "", ...rest] = warningsOf("\nportal: { protocol: mslacp, peer-links: a }");
    assert.match(keepalive, /^:2: portal.keepalive: there is no keepalive/);
    assert.match(key, /^:2: portal.key: there is no key/);
    assert.deepEqual(rest, []);
  });

  it("say that an empty file does nothing", () => assert.match(warningsOf("").join(), /names no interface/));

  it("name a lease that outlasts the neighbours' patience", () => {
    assert.match(
      warningsOf("portal: { protocol: mslacp, peer-links: a }\nsystem: { grace: 9 }").join(),
      /outlasts/,
    );
  });

  it("name settings that have no effect", () => {
    assert.match(warningsOf(DRCP.replace("drcp", "mslacp")).join(), /numbers the systems itself/);
    assert.match(warningsOf("ports: { a: }\nlldp: off\ndcbx: { a: }").join(), /DCBX needs LLDP/);
  });
});
