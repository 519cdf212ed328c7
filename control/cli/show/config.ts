/** `show config`: what the daemon runs with, as a file that reads back to the same. */
import { Document, isScalar, visit } from "yaml";
import { rangesOf, rangesText } from "../../base/model/ranges.js";
import { printable } from "../../base/wire/text.js";
import type { Config } from "../../config/schema.js";

export function render(config: Config): string {
  const shortened = (key: unknown, value: unknown): unknown =>
    key === "vlans" && Array.isArray(value) && value.length > 1
      ? rangesText(rangesOf(value as number[]))
      : value;
  const document = new Document(config, shortened, { aliasDuplicateObjects: false });
  visit(document, { Seq: (_, list) => void (list.flow = list.items.every(isScalar)) });
  return document.toString({ flowCollectionPadding: false }).trimEnd().split("\n").map(printable).join("\n");
}
