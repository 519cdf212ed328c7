import assert from "node:assert/strict";
import {
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { Journal } from "../../../../control/daemon/journal.js";
import { type RestartState, StateFile } from "../../../../control/daemon/restart/state-file.js";
import { isCurrent, StateKeeper } from "../../../../control/daemon/restart/state-keeper.js";

const STATE: RestartState = {
  generation: 7,
  "default-mac": "02:00:00:00:00:01",
  links: [{ name: "eth0", ifindex: 2, "carrier-losses": 1 }],
  system: { anything: [1] },
};
const quiet = { info() {}, warn() {}, error() {} };

describe("the restart state", () => {
  let folder: string;
  let path: string;
  let file: StateFile;

  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), "xlag-state-"));
    path = join(folder, "state.json");
    file = new StateFile(folder);
  });
  afterEach(() => rmSync(folder, { recursive: true }));

  it("is absent at first, then reads back as written, and is for root alone", () => {
    assert.equal(file.read(), null);
    file.write(STATE);
    assert.deepEqual(new StateFile(folder).read(), STATE);
    assert.equal(statSync(path).mode & 0o777, 0o600);
  });

  it("is whole wherever a write was interrupted", () => {
    file.write(STATE);
    writeFileSync(`${path}.new`, '{"version":1,"gener');
    assert.deepEqual(file.read(), STATE);
    file.write({ ...STATE, generation: 8 });
    renameSync(path, `${path}.new`);
    assert.equal(file.read()?.generation, 8);
  });

  it("is never written through a link", () => {
    const other = join(folder, "other");
    writeFileSync(other, "untouched");
    symlinkSync(other, `${path}.new`);
    file.write(STATE);
    assert.equal(readFileSync(other, "utf8"), "untouched");
  });

  for (const [change, reason] of [
    [{ version: 2 }, /format 2, from a newer version/],
    [{ version: 0 }, /from an older version/],
    [{ version: undefined }, /damaged/],
    [{ "boot-id": "other" }, /earlier boot/],
    [{ netns: "net:[1]" }, /another network namespace/],
    [{ "default-mac": "nonsense" }, /damaged/],
  ] as const) {
    it(`is refused with ${Object.entries(change).flat().map(String).join(" ")}`, () => {
      file.write(STATE);
      writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, "utf8")), ...change }));
      assert.throws(() => file.read(), reason);
    });
  }

  it("is called damaged when cut short, or when it is any other JSON, or a folder", () => {
    const text = readFileSync((file.write(STATE), path), "utf8");
    const spoilt = fc.oneof(
      fc.nat(text.length - 1).map((length) => text.slice(0, length)),
      fc.json(),
    );
    const refused = fc.property(spoilt, (content) => {
      rmSync(path);
      writeFileSync(path, content);
      assert.throws(() => file.read(), /the state file is damaged/);
    });
    fc.assert(refused, { seed: 1, numRuns: 100 });
    rmSync(path);
    mkdirSync(path);
    assert.throws(() => file.read(), /damaged/);
  });

  describe("and its keeper", () => {
    let system: unknown;
    let keeper: StateKeeper;
    const generation = { value: 0, advance: () => void generation.value++ };
    const restorable = (): unknown => {
      const state = file.read();
      return state !== null && isCurrent(state, generation.value) ? state.system : "nothing";
    };
    const change = (next: unknown): void => {
      system = next;
      keeper.changed();
    };

    beforeEach(
      () => (keeper = new StateKeeper(file, generation, () => ({ ...STATE, system }), new Journal(quiet))),
    );
    afterEach(() => keeper.close());

    it("stores a small state at once", () => {
      for (const next of ["first", "second"]) {
        change(next);
        assert.equal(restorable(), next);
      }
    });

    it("disowns a large state at once, and stores the latest later", () => {
      change("x".repeat(100_000));
      change("second");
      assert.equal(restorable(), "nothing");
      change("third");
      keeper.flush();
      assert.equal(restorable(), "third");
    });

    it("disowns a state that it cannot replace", () => {
      change("first");
      mkdirSync(`${path}.new`);
      change("second");
      assert.equal(restorable(), "nothing");
      rmSync(`${path}.new`, { recursive: true });
      keeper.flush();
      assert.equal(restorable(), "second");
    });
  });
});
