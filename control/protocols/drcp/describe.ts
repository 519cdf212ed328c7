/** A DRCPDU in words, for `xlag decode`. */
import { algorithmName } from "../conversations/algorithm.js";
import type { Drcpdu } from "./pdu.js";
import type { Item, Method } from "./records.js";
import { vectorText } from "./vector.js";

function method({ algorithm, ...digests }: Method): object {
  return { algorithm: algorithmName(algorithm), ...digests };
}

function content(item: Item): object {
  if (item.value === null) return { withdrawn: true };
  switch (item.kind) {
    case "vlans":
      return { vlans: vectorText(item.value) };
    case "chosen":
      return { conversations: vectorText(item.value) };
    case "gateway":
      return { ...item.value, enabled: vectorText(item.value.enabled) };
    case "config":
      return { ...item.value, port: method(item.value.port), gateway: method(item.value.gateway) };
    default:
      return item.value;
  }
}

export function describeDrcpdu({ items, signature, ...header }: Drcpdu): { summary: string; fields: object } {
  const what = header.goodbye ? "goodbye" : items.length === 0 ? "hello" : `${items.length} records`;
  const records = items.map((item) => ({
    record: item.kind,
    of: item.other ? "other" : "home",
    ...(item.lag !== 0 && { lag: item.lag }),
    ...content(item),
  }));
  return {
    summary: `${what} from ${header.system.mac} of portal ${header.portal.mac}`,
    fields: { ...header, signed: signature !== null, records },
  };
}
