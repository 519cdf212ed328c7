import assert from "node:assert/strict";
import { IdealFdb } from "../../../../../control/tools/sim/oracle/ideal-fdb.js";

const X = { mac: "02:00:00:00:00:01", vlan: 1 };
const AGEING = 4000;
const everywhere = () => true;
const sure = (place: string) => ({ places: [place], mayFlood: false });

/** X is at A, and both systems know it. */
function settled(): IdealFdb {
  const fdb = new IdealFdb(AGEING);
  fdb.see(X, "A", "s1", 0);
  fdb.settle(() => ["s1", "s2"], 0);
  return fdb;
}

describe("the ideal switch's table", () => {
  it("allows no doubt about one move, and doubts the order of two", () => {
    const fdb = settled();
    fdb.see(X, "B", "s2", 1);
    assert.deepEqual(fdb.knowledgeOf(X, 1), sure("B"));
    fdb.see(X, "C", "s1", 2);
    assert.deepEqual(fdb.knowledgeOf(X, 2).places, ["B", "C"]);
  });

  it("lets a parting excuse only an address that changed, until it speaks again", () => {
    const fdb = settled();
    fdb.part();
    assert.deepEqual(fdb.knowledgeOf(X, 1), sure("A"));
    fdb.see(X, "B", "s2", 1);
    assert.deepEqual(fdb.knowledgeOf(X, 1).places, ["B", "A"]);
    fdb.settle(() => ["s1", "s2"], 2);
    fdb.see(X, "B", "s2", 3);
    assert.deepEqual(fdb.knowledgeOf(X, 3), sure("B"));
  });

  it("allows a flood only when every system that knew the address has lost it", () => {
    const fdb = settled();
    fdb.release("s1", everywhere);
    assert.deepEqual(fdb.knowledgeOf(X, 1), sure("A"));
    fdb.release("s2", everywhere);
    assert.deepEqual(fdb.knowledgeOf(X, 1), { places: ["A"], mayFlood: true });
  });

  it("requires a flood after a clear, a flush or ageing", () => {
    const [cleared, flushed, aged] = [settled(), settled(), settled()];
    cleared.clear(everywhere, 1);
    flushed.flush((place) => place === "A");
    assert.deepEqual(aged.knowledgeOf(X, AGEING - 1), sure("A"));
    const left = [cleared.knowledgeOf(X, 1), flushed.knowledgeOf(X, 1), aged.knowledgeOf(X, 2 * AGEING)];
    for (const { places } of left) assert.deepEqual(places, []);
  });
});
