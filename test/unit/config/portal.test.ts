import assert from "node:assert/strict";
import { shownConfig } from "../../../control/config/load.js";
import { assertOnlyError, read, saved, warningsOf } from "./files.js";

const PORTAL = `portal:
  protocol: mslacp
  peer-links: sync0
  keepalive: { address: 198.51.100.1, peers: 198.51.100.2 }
  key: first
`;

describe("the extra key", () => {
  it("is read from its file, and never shown", () => {
    for (const line of ["extra-key: second", `extra-key-file: ${saved("second\n", "extra.key")}`]) {
      const config = read(`${PORTAL}  ${line}`);
      assert.equal(config.portal["extra-key"], "second");
      assert.doesNotMatch(JSON.stringify(shownConfig(config)), /first|second/);
    }
  });

  it("names its own file in an error", () => {
    assertOnlyError(`${PORTAL}  extra-key-file: absent`, /portal.extra-key-file: .*absent cannot be read/);
  });
});

describe("conversation keys under MSLACP", () => {
  const keys =
    "members: eth0, port-algorithm: c-vid, discard-wrong-conversation: on, picking: { links: [1, 2] }";

  it("draw a warning each on an MSLAG", () => {
    const warned = warningsOf(`${PORTAL}lags: { a: { id: 1, ${keys} } }`).map(
      (text) => /lags.a.(\S+):/.exec(text)[1],
    );
    assert.deepEqual(warned, ["port-algorithm", "picking", "discard-wrong-conversation"]);
  });

  it("draw none on a local LAG", () => assert.deepEqual(warningsOf(`${PORTAL}lags: { a: { ${keys} } }`), []));
});
