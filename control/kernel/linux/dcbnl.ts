/** A NIC's IEEE DCB settings, over rtnetlink (linux/dcbnl.h). */
import { getSystemErrorMap } from "node:util";
import { codeOfName, nameOfCode } from "../../base/wire/codes.js";
import type { DcbSettings } from "../../protocols/lldp/dcbx/device.js";
import {
  ALGORITHM_CODES,
  type Application,
  PRIORITIES,
  prioritiesIn,
  priorityMask,
  SELECTOR_CODES,
} from "../../protocols/lldp/dcbx/parameters.js";
import { cString, u16, u8 } from "./bytes.js";
import { attribute, attributeList, attributes, nested } from "./netlink-message.js";
import type { Netlink } from "./netlink.js";

const Message = { get: 78, set: 79 } as const;
const Command = { ieeeSet: 20, ieeeGet: 21, setMode: 23, ieeeDelete: 27 } as const;
const Attribute = { name: 1, ieee: 13, mode: 14 } as const;
const Ieee = { ets: 1, pfc: 2, applications: 3 } as const;
const APPLICATION = 1;
const HEADER = 4;
/** DCBX is run by the host, in its IEEE version. */
const HOST_IEEE = 0x01 | 0x08;

/** struct ieee_ets, struct ieee_pfc and struct dcb_app. */
const Ets = { size: 59, bandwidth: 3, algorithms: 19, classes: 27 } as const;
const Pfc = { size: 136, enable: 1, macsecBypass: 2 } as const;
const APPLICATION_SIZE = 4;

/** What a device holds. It lacks a feature whose structure is absent. */
export interface DcbState {
  mode: number | undefined;
  ets: Buffer | undefined;
  pfc: Buffer | undefined;
  applications: Application[];
}

function ask(
  netlink: Netlink,
  type: number,
  command: number,
  name: string,
  ...parts: Buffer[]
): Map<number, Buffer> {
  const [reply] = netlink.request(type, [
    Buffer.of(0, command, 0, 0),
    attribute(Attribute.name, cString(name)),
    ...parts,
  ]);
  return attributes(reply?.payload.subarray(HEADER));
}

function whole(value: Buffer | undefined, size: number): Buffer | undefined {
  return value && value.length >= size ? value : undefined;
}

function applicationTable(applications: readonly Application[]): Buffer {
  const entries = applications.map(({ selector, priority, protocol }) =>
    attribute(APPLICATION, u8(codeOfName(SELECTOR_CODES, selector)), u8(priority), u16(protocol)),
  );
  return nested(Ieee.applications, ...entries);
}

/** Throws ENOTSUP for a device, or a kernel, without DCB. */
export function readDcb(netlink: Netlink, name: string): DcbState {
  const reply = ask(netlink, Message.get, Command.ieeeGet, name);
  const ieee = attributes(reply.get(Attribute.ieee));
  return {
    mode: reply.get(Attribute.mode)?.[0],
    ets: whole(ieee.get(Ieee.ets), Ets.size),
    pfc: whole(ieee.get(Ieee.pfc), Pfc.size),
    applications: attributeList(ieee.get(Ieee.applications))
      .filter(([type, value]) => type === APPLICATION && value.length >= APPLICATION_SIZE)
      .map(([, value]) => ({
        selector: nameOfCode(SELECTOR_CODES, value.readUInt8(0)),
        protocol: value.readUInt16LE(2),
        priority: value.readUInt8(1),
      })),
  };
}

export function settingsIn({ ets, pfc, applications }: DcbState): DcbSettings {
  const table = (bytes: Buffer, offset: number): number[] => [...bytes.subarray(offset, offset + PRIORITIES)];
  return {
    ...(pfc && {
      pfc: {
        priorities: prioritiesIn(pfc.readUInt8(Pfc.enable)),
        "macsec-bypass": pfc[Pfc.macsecBypass] !== 0,
      },
    }),
    ...(ets && {
      ets: {
        "priority-classes": table(ets, Ets.classes),
        bandwidth: table(ets, Ets.bandwidth),
        algorithms: table(ets, Ets.algorithms).map((code) => nameOfCode(ALGORITHM_CODES, code)),
      },
    }),
    applications,
  };
}

/** The structures are written whole, so the fields that DCBX does not decide keep the device's values. */
function withEts(current: Buffer, ets: NonNullable<DcbSettings["ets"]>): Buffer {
  const bytes = Buffer.from(current);
  bytes.set(ets["priority-classes"], Ets.classes);
  bytes.set(ets.bandwidth, Ets.bandwidth);
  bytes.set(
    ets.algorithms.map((algorithm) => codeOfName(ALGORITHM_CODES, algorithm)),
    Ets.algorithms,
  );
  return bytes;
}

function withPfc(current: Buffer, pfc: NonNullable<DcbSettings["pfc"]>): Buffer {
  const bytes = Buffer.from(current);
  bytes.writeUInt8(priorityMask(pfc.priorities), Pfc.enable);
  bytes.writeUInt8(Number(pfc["macsec-bypass"]), Pfc.macsecBypass);
  return bytes;
}

function without(entries: readonly Application[], others: readonly Application[]): Application[] {
  const key = ({ selector, protocol, priority }: Application): string =>
    `${selector} ${protocol} ${priority}`;
  const left = new Map(entries.map((entry) => [key(entry), entry]));
  for (const other of others) left.delete(key(other));
  return [...left.values()];
}

/** One write to a device. */
export interface DcbChange {
  what: string;
  command: number;
  part: Buffer;
}

/** The writes that take a device from `state` to `wanted`, in order. Features that it lacks are left out. */
export function dcbChanges(state: DcbState, wanted: DcbSettings): DcbChange[] {
  const changes: DcbChange[] = [];
  const set = (what: string, type: number, current: Buffer, next: Buffer): void => {
    if (!next.equals(current)) changes.push({ what, command: Command.ieeeSet, part: attribute(type, next) });
  };
  // Drivers map PFC priorities onto traffic classes, so the classes go first.
  if (state.ets && wanted.ets) set("ETS", Ieee.ets, state.ets, withEts(state.ets, wanted.ets));
  if (state.pfc && wanted.pfc) set("PFC", Ieee.pfc, state.pfc, withPfc(state.pfc, wanted.pfc));
  const applications = wanted.applications ?? state.applications;
  for (const [command, entries] of [
    [Command.ieeeSet, without(applications, state.applications)],
    [Command.ieeeDelete, without(state.applications, applications)],
  ] as const) {
    if (entries.length > 0)
      changes.push({ what: "application priorities", command, part: applicationTable(entries) });
  }
  return changes;
}

/** The kernel acknowledges a write that the driver refused, and puts the negated errno in one octet of its reply. */
export function writeDcb(netlink: Netlink, name: string, { what, command, part }: DcbChange): void {
  const status = ask(netlink, Message.set, command, name, nested(Attribute.ieee, part)).get(
    Attribute.ieee,
  )?.[0];
  if (!status) return;
  throw new Error(
    `the driver refused ${what}: ${getSystemErrorMap().get(status - 256)?.[1] ?? `error ${256 - status}`}`,
  );
}

/** Takes DCBX over from the NIC's firmware, if that runs it. Returns whether it had to. */
export function takeOverDcbx(netlink: Netlink, name: string, { mode }: DcbState): boolean {
  if (mode === undefined || (mode & HOST_IEEE) === HOST_IEEE) return false;
  const reply = ask(netlink, Message.set, Command.setMode, name, attribute(Attribute.mode, u8(HOST_IEEE)));
  if (reply.get(Attribute.mode)?.[0])
    throw new Error("the driver will not let the host run DCBX; turn off the NIC's own LLDP agent");
  return true;
}
