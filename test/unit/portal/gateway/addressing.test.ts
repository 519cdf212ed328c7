import assert from "node:assert/strict";
import fc from "fast-check";
import { addressToOctets, addressToText } from "../../../../control/base/wire/ip-address.js";
import { addressChanges } from "../../../../control/portal/gateway/addressing.js";
import { prefixOf } from "../../../../control/portal/gateway/config.js";
import { errorsOf, read } from "../../config/files.js";

const withHost = (keys) => `host-interfaces: { lan: { ${keys} } }`;

/** An address that starts with "!" is another tool's. */
function changes(own, shared, present) {
  const listed = present.map((each) => ({ ...prefixOf(each.replace("!", "")), ours: !each.startsWith("!") }));
  return addressChanges({ addresses: own, "anycast-addresses": shared }, listed, false).map(
    ({ action, address, length }) => `${action} ${address}/${length}`,
  );
}

describe("configured addresses", () => {
  it("are normalised", () => {
    const config = read(withHost(`addresses: [10.0.0.2/24, "FD00:0::0002/064"]`));
    assert.deepEqual(config["host-interfaces"].lan.addresses, ["10.0.0.2/24", "fd00::2/64"]);
  });

  it("are refused with the cause", () => {
    const causes = {
      "addresses: [10.0.0.2]": /no prefix length/,
      "addresses: [10.0.0.2/33]": /write 1 to 32/,
      "addresses: [10.0.0/24]": /not an IP address/,
      'addresses: ["fe80::1%lan/64"]': /not an IP address/,
      "addresses: [224.0.0.1/24]": /unicast/,
      'addresses: ["::1/128"]': /unicast/,
      "addresses: [10.0.0.2/24, 10.0.0.2/25]": /already in addresses/,
      "anycast-addresses: [10.0.0.1/24]": /need an anycast-mac/,
      "addresses: [[1]]": /addresses/,
    };
    for (const [keys, cause] of Object.entries(causes))
      assert.match(errorsOf(withHost(keys)).join("\n"), cause, keys);
  });

  it("turn into text and back", () => {
    const octets = fc
      .constantFrom(4, 16)
      .chain((length) =>
        fc.array(fc.constantFrom(0, 0, 0, 1, 255), { minLength: length, maxLength: length }),
      );
    const property = fc.property(octets, (list) => {
      assert.deepEqual([...addressToOctets(addressToText(Buffer.from(list)))], list);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it("are added before the old ones go, and leave other tools' alone", () => {
    assert.deepEqual(changes(["10.0.0.3/24"], ["10.0.0.1/24"], ["10.0.0.2/24", "!10.0.0.9/24"]), [
      "add 10.0.0.3/24",
      "add-shared 10.0.0.1/24",
      "remove 10.0.0.2/24",
    ]);
  });

  it("change the length of an IPv6 prefix by removing it first", () => {
    assert.deepEqual(changes(["fd00::2/56"], [], ["fd00::2/64"]), ["remove fd00::2/64", "add fd00::2/56"]);
  });

  it("put the gateway's behind the system's own, and then rest", () => {
    const [own, shared] = [["10.0.0.2/24"], ["10.0.0.1/24", "fe80::1/64"]];
    assert.deepEqual(changes(own, shared, ["10.0.0.1/24", "10.0.0.2/24", "!fe80::9/64", "fe80::1/64"]), [
      "move-last 10.0.0.1/24",
      "move-last fe80::1/64",
    ]);
    assert.deepEqual(changes(own, shared, ["10.0.0.2/24", "10.0.0.1/24", "fe80::1/64", "!fe80::9/64"]), []);
    assert.deepEqual(changes([], shared, shared), []);
  });
});
