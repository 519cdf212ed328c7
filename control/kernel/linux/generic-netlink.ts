/** Finds a family of generic netlink, and its groups, by name. */
import { cString, readCString } from "./bytes.js";
import { unless } from "./errors.js";
import { attribute, attributeList, attributes } from "./netlink-message.js";
import { sharedNetlink } from "./netlink.js";

const Controller = { id: 16, getFamily: 3, familyId: 1, familyName: 2, groups: 7 } as const;
const Group = { name: 1, id: 2 } as const;
export const GENERIC_HEADER = 4;

export const genericHeader = (command: number): Buffer => Buffer.of(command, 1, 0, 0);

export interface GenericFamily {
  id: number;
  groups: Map<string, number>;
}

const families = new Map<string, GenericFamily | null>();

function lookUp(name: string): GenericFamily | null {
  const query = [genericHeader(Controller.getFamily), attribute(Controller.familyName, cString(name))];
  const reply = unless(["ENOENT"], () => sharedNetlink("generic").request(Controller.id, query))?.[0];
  const found = attributes(reply?.payload.subarray(GENERIC_HEADER));
  const id = found.get(Controller.familyId)?.readUInt16LE(0);
  const groups = attributeList(found.get(Controller.groups))
    .map(([, group]) => attributes(group))
    .map((group): [string, number] => [
      readCString(group.get(Group.name) ?? Buffer.alloc(0)),
      group.get(Group.id)?.readUInt32LE(0) ?? 0,
    ]);
  return id === undefined ? null : { id, groups: new Map(groups) };
}

/** Null if the kernel lacks it. */
export function genericFamily(name: string): GenericFamily | null {
  if (!families.has(name)) families.set(name, lookUp(name));
  return families.get(name) ?? null;
}
