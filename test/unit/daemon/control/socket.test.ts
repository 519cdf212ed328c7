import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { NoDaemonError, request } from "../../../../control/daemon/control/client.js";
import {
  CONTROL_LIMITS,
  ControlServer,
  type Handler,
  LongList,
  parseRequest,
} from "../../../../control/daemon/control/server.js";

const FUZZ_RUNS = Number(process.env.XLAG_FUZZ_RUNS ?? 1000);

describe("the control socket", function () {
  this.timeout(20_000);
  let folder: string;
  let server: ControlServer | undefined;

  beforeEach(() => (folder = mkdtempSync(join(tmpdir(), "xlag-control-"))));
  afterEach(() => {
    server?.close();
    rmSync(folder, { recursive: true });
  });

  async function serve(handle: Handler, limits = {}, runDir = folder): Promise<void> {
    server = new ControlServer(handle, { ...CONTROL_LIMITS, ...limits });
    await server.listen(runDir);
  }

  async function connected(): Promise<Socket> {
    const socket = connect(join(folder, "control.sock"));
    await once(socket, "connect");
    return socket;
  }

  async function refusalOf(line: string): Promise<string> {
    return (JSON.parse(await text((await connected()).end(line))) as { error: string }).error;
  }

  it("carries a request and its result or refusal", async () => {
    await serve((asked) => (asked.command === "stop" ? Promise.reject(new Error("not\nnow")) : asked));
    assert.deepEqual(await request(folder, { command: "drain", on: true }), { command: "drain", on: true });
    await assert.rejects(request(folder, { command: "stop" }), { message: "not\nnow" });
  });

  it("is for root alone, replaces a dead daemon's, and works however long the path", async () => {
    const runDir = join(folder, "x".repeat(200));
    mkdirSync(runDir);
    writeFileSync(join(runDir, "control.sock"), "");
    await serve(() => null, {}, runDir);
    assert.equal(statSync(join(runDir, "control.sock")).mode & 0o777, 0o600);
    assert.equal(await request(runDir, { command: "stop" }), null);
    server?.close();
    assert.deepEqual(readdirSync(runDir), []);
  });

  it("says when no daemon runs, and when one does not answer", async () => {
    for (const runDir of [folder, join(folder, "missing")])
      await assert.rejects(request(runDir, { command: "stop" }), NoDaemonError);
    await serve(() => new Promise(() => undefined));
    await assert.rejects(request(folder, { command: "stop" }, 50), /no answer in 0.05 s/);
  });

  it("names what is wrong with a request", async () => {
    await serve(() => assert.fail("a bad request got through"));
    assert.match(await refusalOf("show lags\n"), /one line of JSON/);
    assert.match(await refusalOf('{"version":2,"command":"stop"}\n'), /control version 1/);
    assert.match(await refusalOf('{"version":1,"command":"clear-fdb","vlan":5000}\n'), /vlan/);
    assert.match(await refusalOf("x".repeat(20_000)), /at most 16384 octets/);
  });

  it("takes any line for a request or refuses it in words of its own", function () {
    this.timeout(20_000 + FUZZ_RUNS);
    const fields = fc.dictionary(
      fc.constantFrom("view", "on", "port", "vlan", "frame"),
      fc.jsonValue({ maxDepth: 2 }),
    );
    const command = fc.constantFrom("show", "drain", "clear-fdb", "explain", "other");
    const nearly = fc
      .tuple(command, fields)
      .map(([name, rest]) => JSON.stringify({ version: 1, command: name, ...rest }));
    const property = fc.property(fc.oneof(fc.string(), fc.json({ maxDepth: 2 }), nearly), (line) => {
      try {
        assert.equal(typeof parseRequest(line).command, "string");
      } catch (error) {
        assert.match(
          String(error),
          /^Error: (a request must|this daemon speaks|the daemon does not understand)/,
        );
      }
    });
    fc.assert(property, { seed: 1, numRuns: FUZZ_RUNS });
  });

  it("refuses clients beyond its limit, and serves again when one leaves", async () => {
    await serve(() => null, { clients: 2 });
    const idle = [await connected(), await connected()];
    await assert.rejects(request(folder, { command: "stop" }), /at most 2 clients/);
    await Promise.all(idle.map((socket) => text(socket.end())));
    assert.equal(await request(folder, { command: "stop" }), null);
  });

  it("hangs up on a client that never finishes its request", async () => {
    await serve(() => null, { patience: 30 });
    const socket = await connected();
    socket.write("{");
    // On a busy machine it may hang up before it has read anything, which the kernel reports as a reset.
    const answer = await text(socket).catch(({ code }) =>
      ["ECONNRESET", "EPIPE"].includes(code) ? "" : code,
    );
    assert.equal(answer, "");
  });

  it("sends a long list over many turns of the event loop, and the client sorts it", async () => {
    const entry = (index: number): object => ({
      mac: `m${index % 10}`,
      vlan: Math.floor(index / 10),
      port: "p",
    });
    let longestRun = 0;
    let run = 0;
    function* backwards(): Generator<object> {
      for (let index = 9999; index >= 0; index--) {
        if (run++ === 0) setImmediate(() => (run = 0));
        longestRun = Math.max(longestRun, run);
        yield entry(index);
      }
    }
    await serve(() => new LongList(backwards()));
    const entries = await request(folder, { command: "show", view: "fdb" });
    assert.deepEqual(
      entries,
      Array.from({ length: 10_000 }, (_, index) => entry(index)),
    );
    assert.ok(longestRun <= 1000, `${longestRun} in one turn`);
  });
});
