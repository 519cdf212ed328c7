import assert from "node:assert/strict";
import { join } from "node:path";
import { checkConfig, configFrom, loadConfig, shownConfig } from "../../../control/config/load.js";
import { assertOnlyError, folder, LOOSE_FORMS, read, SAMPLE, saved } from "./files.js";

const MSLACP = "portal:\n  protocol: mslacp\n  peer-links: [sync0]\n";

function utf32(text: string): Buffer {
  return Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0) ?? 0).buffer);
}

describe("configuration files as people save them", () => {
  const encodings = {
    "a byte-order mark": `\ufeff${SAMPLE}`,
    "CRLF and the end-of-file mark of DOS": `${SAMPLE.replaceAll("\n", "\r\n")}\x1a`,
    "CR alone": SAMPLE.replaceAll("\n", "\r"),
    "UTF-16LE": Buffer.from(`\ufeff${SAMPLE}`, "utf16le"),
    "UTF-16BE": Buffer.from(`\ufeff${SAMPLE}`, "utf16le").swap16(),
    "UTF-16 without a mark": Buffer.from(SAMPLE, "utf16le"),
    "UTF-32LE": utf32(`\ufeff${SAMPLE}`),
    "UTF-32BE": utf32(SAMPLE).swap32(),
    "Latin-1 in a comment": Buffer.from(SAMPLE, "latin1"),
    "a tab after a colon": SAMPLE.replaceAll(": ", ":\t"),
  };
  for (const [name, content] of Object.entries(encodings)) {
    it(`reads ${name}`, () => assert.deepEqual(read(content), read(SAMPLE)));
  }

  for (const [loose, plain] of LOOSE_FORMS) {
    it(`reads ${JSON.stringify(loose)}`, () => assert.deepEqual(read(loose), read(plain)));
  }

  it("reads every usual spelling of a MAC address", () => {
    const forms = ["02-00-00-00-0A-01", "0200.0000.0a01", "0200-0000-0A01", "020000000a01", "2:0:0:0:a:1"];
    for (const form of forms) assert.equal(read(`system: { mac: ${form} }`).system.mac, "02:00:00:00:0a:01");
  });

  it("keeps a MAC address that looks like a number", () => {
    for (const form of [
      "020000000101",
      "120000000101",
      "12:00:00:00:01:01",
      "1200000001e1",
      "0b0000000101",
    ]) {
      const digits = form.replaceAll(":", "");
      if (form.startsWith("0b")) assertOnlyError(`system: { mac: ${form} }`, /is a group address/);
      else assert.equal(read(`system: { mac: ${form} }`).system.mac?.replaceAll(":", ""), digits);
    }
  });

  it("reads every usual spelling of a VLAN list", () => {
    const forms = [
      "10-12",
      "10,11,12",
      "[10.0, 11.0, 12.0]",
      "10 11 12",
      "[12, 10-11, 11]",
      '"10 - 12"',
      "10–12",
      '["10,11", 012]',
    ];
    for (const form of forms)
      assert.deepEqual(read(`ports:\n  a:\n    vlans: ${form}`).ports.a?.vlans, [10, 11, 12]);
    assert.equal(read("ports: { a: { vlans: all } }").ports.a?.vlans.length, 4094);
  });

  it("keeps a key exactly as typed", () => {
    for (const key of ["0123", "1234", "1.10", "1e3", "0x1F", "12345678901234567890", "true", "No", "-0"]) {
      assert.equal(read(`${MSLACP}  key: ${key}`).portal?.key, key);
    }
    assert.equal(read('{"portal":{"protocol":"mslacp","peer-links":["a"],"key":1.10}}').portal?.key, "1.10");
  });

  it("takes names that JavaScript objects already have", () => {
    const config = read(
      "lags: { constructor: { members: [toString], track: [valueOf] } }\nports: { valueOf: }",
    );
    assert.deepEqual(Object.keys(config.lags), ["constructor"]);
    assert.deepEqual(Object.keys(config.ports), ["valueOf"]);
  });

  it("follows anchors and merges", () => {
    const { lags } = read("lags:\n  a: &a { members: [e0], vlans: 5-6 }\n  b: { <<: *a, members: [e1] }");
    assert.deepEqual(lags.b, { ...lags.a, members: ["e1"] });
  });

  it("leaves a program's own value unchanged", () => {
    const value = { lags: { a: { members: "e0", typo: 1 } } };
    assert.throws(() => configFrom(value), /^ConfigError: lags.a.typo: unknown key/);
    assert.deepEqual(value, { lags: { a: { members: "e0", typo: 1 } } });
  });
});

describe("the key", () => {
  it("comes from a file beside the configuration, without its line end", () => {
    saved("\ufeff two words\r\n", "portal.key");
    const config = read(`${MSLACP}  key-file: portal.key`);
    assert.equal(config.portal?.key, " two words");
    assert.equal(config.portal["key-file"], join(folder, "portal.key"));
    assert.deepEqual(read(JSON.stringify(shownConfig(config))), config);
    assert.doesNotMatch(JSON.stringify(shownConfig(config)), /two words/);
  });

  it("is refused if its file is missing, empty or binary", () => {
    assertOnlyError(
      `${MSLACP}  key-file: absent`,
      /^:4: portal.key-file: .*absent cannot be read \(no such file/,
    );
    assertOnlyError(`${MSLACP}  key-file: ${saved("\n", "empty")}`, /is empty/);
    assertOnlyError(`${MSLACP}  key-file: ${saved(Buffer.of(0x81, 0x82), "binary")}`, /is not UTF-8/);
  });

  it("is hidden in the normal form, whose placeholder checks but never runs", () => {
    const shown = shownConfig(read(`${MSLACP}  key: hunter2`));
    assert.doesNotMatch(JSON.stringify(shown), /hunter2/);
    const file = saved(JSON.stringify(shown));
    assert.deepEqual(shownConfig(checkConfig(file).config), shown);
    assert.throws(() => loadConfig(file), /portal.key: is the placeholder/);
  });

  it("is in no error message", () => {
    const slips = [
      "key:hunter2",
      "key=hunter2",
      "key: *hunter2",
      "key: !hunter2",
      "key: @hunter2",
      'key: "hunter2',
    ];
    for (const slip of [...slips, "key: [hunter2]", "key: hunter2: x", "kye: hunter2", "key hunter2"]) {
      for (const content of [
        `${MSLACP}  ${slip}\n`,
        `portal: { protocol: mslacp, ${slip} }`,
        `portal: ${slip}`,
      ]) {
        assert.throws(
          () => read(content),
          (error: Error) => !error.message.includes("hunter2"),
          content,
        );
      }
    }
  });
});
