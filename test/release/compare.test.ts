import assert from "node:assert/strict";
import { assertKept, changedValues, fieldsOf } from "./support/compare.js";

describe("the comparisons with the last release", () => {
  const old = { name: "a", reason: null, links: [{ up: true }] };

  it("let a key be added", () => {
    const current = { ...old, more: 1, links: [{ up: true, mtu: 1500 }] };
    assert.deepEqual(changedValues(old, current), []);
    assertKept(fieldsOf(old), fieldsOf(current));
  });

  it("notice a changed value, and a list of another length", () => {
    assert.deepEqual(changedValues(old, { ...old, name: "b" }), ['/name was "a", and is "b"']);
    assert.equal(changedValues(old, { ...old, links: [{ up: true }, { up: true }] }).length, 1);
  });

  it("notice a field that has gone or has another type", () => {
    const check = (current) => () => assertKept(fieldsOf(old), fieldsOf(current));
    assert.throws(check({ name: "a", links: old.links }), /\/reason$/);
    assert.throws(check({ ...old, links: [{ up: 1 }] }), /\/links\/\*\/up: boolean$/);
  });
});
