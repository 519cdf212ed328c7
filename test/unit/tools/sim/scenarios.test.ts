import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { drawSvg } from "../../../../control/tools/sim/drawing/svg.js";
import { loadScenario } from "../../../../control/tools/sim/scenario/load.js";
import { type Result, runScenario } from "../../../../control/tools/sim/scenario/run.js";
import { timelineText } from "../../../../control/tools/sim/timeline.js";

const EXAMPLES = fileURLToPath(new URL("../../../../examples/scenarios/", import.meta.url));

function example(name: string): Result {
  return runScenario(loadScenario(join(EXAMPLES, name)));
}

describe("example scenarios", () => {
  for (const name of readdirSync(EXAMPLES)) {
    it(`${name} meets its expectations`, () => {
      const { failures, expectations, sim } = example(name);
      assert.deepEqual(failures, []);
      assert.doesNotMatch(timelineText(sim.timeline), /MTU \d+, too small/);
      assert.ok(expectations > 0);
    }).timeout(60_000);
  }

  it("plays the same way each time", () => {
    assert.deepEqual(example("back-to-back.yaml").sim.timeline, example("back-to-back.yaml").sim.timeline);
  });

  it("draws each system's error", () => {
    const svg = drawSvg(example("error-ring-of-two.yaml").sim, "<a & b>");
    assert.equal(svg.match(/<rect [^>]*class="error"/g)?.length, 2);
    assert.match(svg, />drcp system 2<[^]*>ring of two systems/);
    assert.match(svg, />&#60;a &#38; b&#62;, at 9 s</);
  });

  it("draws a recognised fabric by level", () => {
    const svg = drawSvg(example("clos.yaml").sim, "Clos");
    const heightOf = (text: string): number => Number(new RegExp(`y="(\\d+)"[^>]*>${text}<`).exec(svg)?.[1]);
    const rows = ["spine2", "core1", "spine1", "tor2", "server3"];
    rows.forEach((name, row) =>
      assert.ok(Math.abs(heightOf(name) - heightOf(`level ${4 - row}`)) < 20, name),
    );
    assert.ok(heightOf("level 4") < heightOf("level 0"));
  });
});

describe("scenario files", () => {
  const BRIDGE = "systems: { a: { ports: { p: {}, q: {} } } }\nhosts: { x: a:p, y: a:q }\n";
  let folder: string;
  before(() => (folder = mkdtempSync(join(tmpdir(), "xlag-sim-"))));
  after(() => rmSync(folder, { recursive: true }));

  function play(text: string): Result {
    writeFileSync(join(folder, "s.yaml"), text);
    return runScenario(loadScenario(join(folder, "s.yaml")));
  }

  it("reports unmet expectations", () => {
    const { failures } = play(`${BRIDGE}events:
      - { at: 1, expect: { a: { portal: { state: formed }, fdb: [] } } }
      - { at: 1, send: { from: x, to: y, vlan: 9, reaches: [y] } }
      - { at: 2, send: { from: x, to: y, reaches: [] } }
      - { at: 3, expect: { a: { fdb: [{ port: p }] } } }`);
    assert.deepEqual(failures, [
      'a.portal.state is "stand-alone", not "formed"',
      "x to y (VLAN 9, flow 0) did not reach y",
      "x to y (untagged, flow 0) was delivered",
    ]);
  });

  it("puts a stream's gaps on the timeline", () => {
    const { sim } = play(`${BRIDGE}streams: [{ from: x, to: y, start: 1 }]
events: [{ at: 2, cut: y }, { at: 2.25, mend: y }]`);
    assert.match(
      timelineText(sim.timeline),
      /2\.0000 +x > y +warning: stream is lost[^]*again, after 25\d ms/,
    );
  });

  const errors: [string, RegExp][] = [
    ["lags: {}", /s\.yaml.*not a scenario; put/],
    ["systems: [a]", /systems: is of the wrong kind; write a section/],
    ["systems: { a b: {} }", /use letters, digits/],
    [`${BRIDGE}cables: [[a:r]]`, /write the two ends/],
    [`${BRIDGE}cables: [{ ends: [a:r, a:s], loss: 5 }]`, /loss: write a fraction/],
    [`${BRIDGE}events: [{ at: 1, crush: a }]`, /unknown key crush; remove it, or use cut, mend/],
    ["systems:\n  a: { lag: {} }", /s\.yaml:2: systems\.a\.lag: unknown key/],
    ["systems:\n  a: { like: b }", /:2: systems\.a\.like: no system b/],
    [`${BRIDGE}cables: [[a:p, a:r]]`, /:3: cables\[0\]: a:p already has a cable/],
    [`${BRIDGE}cables: [[a, a:r]]`, /name an interface of a/],
    [`${BRIDGE}switches: [x]`, /the name x is used twice/],
    [`${BRIDGE}events: [{ at: 1, crash: z }]`, /:3: events\[0\]\.crash: there is no system z/],
    [`${BRIDGE}events: [{ at: 1, crash: a, boot: a }]`, /exactly one action/],
    [`${BRIDGE}events: [{ at: 9, crash: a }]\nduration: 2`, /:4: duration: ends too soon/],
  ];
  for (const [text, message] of errors)
    it(`says ${message.source}`, () => assert.throws(() => play(text), message));
});
