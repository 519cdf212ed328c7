/** Gives host interfaces their configured addresses, and follows what the kernel has on them. */
import { addressToOctets, addressToText, isLinkLocal } from "../../base/wire/ip-address.js";
import type { Config, HostInterfaceConfig } from "../../config/schema.js";
import { hostConflict, innerName } from "../../kernel/dataplane/host-interfaces.js";
import { watchAddresses } from "../../kernel/linux/addresses.js";
import { hasCode, messageOf } from "../../kernel/linux/errors.js";
import { call, Chore, type Job, Jobs } from "../../kernel/linux/jobs.js";
import type { Closable } from "../../kernel/linux/native.js";
import type { HostReading } from "../../kernel/linux/router-calls.js";
import { type AddressChange, addressChanges } from "../../portal/gateway/addressing.js";
import type { HostState } from "../../portal/gateway/readiness.js";

/** Adding, putting in order and reading the result take three. More are needed only if another tool interferes. */
const MOST_ROUNDS = 4;

type Hosts = Config["host-interfaces"];

export function hasAddresses(host: HostInterfaceConfig): boolean {
  return host.addresses.length + host["anycast-addresses"].length > 0;
}

function linkState({ link }: HostReading): HostState["link"] {
  if (!link.up) return "down";
  return link.carrier ? "up" : "no-carrier";
}

export function hostState(name: string, host: HostInterfaceConfig, reading?: HostReading): HostState {
  const usable = (reading?.addresses ?? [])
    .filter(({ duplicate }) => !duplicate)
    .map(({ address, tentative }) => ({ text: addressToText(address), tentative }));
  const linkLocal = usable.filter(({ text }) => isLinkLocal(text));
  return {
    name,
    vlan: host.vlan,
    link: reading === undefined ? "absent" : linkState(reading),
    addresses: [...new Set(usable.map(({ text }) => text))],
    declared: host["anycast-addresses"].map((prefix) => prefix.replace(/\/.*/, "")),
    forwards: reading?.forwards ?? { ipv4: false, ipv6: false },
    tentative: linkLocal.length > 0 && linkLocal.every(({ tentative }) => tentative),
  };
}

function* carryOut({ action, address, length }: AddressChange, ifindex: number): Job {
  const target = { ifindex, address: addressToOctets(address), prefixLength: length };
  if (action === "remove") yield* call("removeAddress", target);
  else if (action === "move-last") yield* call("moveAddressLast", target);
  else yield* call("addAddress", target, action === "add-shared");
}

export class HostKeeper {
  /** Null until the first reading. */
  readings: ReadonlyMap<string, HostReading> | null = null;
  problems: string[] = [];
  private hosts: Hosts = {};
  /** The interfaces that have not had their addresses set since their configuration was read. */
  private readonly untaken = new Set<string>();
  private readonly jobs = new Jobs();
  private readonly chore: Chore;
  private watcher: Closable | undefined;

  constructor(
    private readonly onRead: () => void,
    onError: (error: unknown) => void,
  ) {
    this.chore = new Chore(this.jobs, () => this.keep(), onError);
  }

  /** With nothing to keep or follow it still looks once, for addresses that have left the configuration. */
  configure(hosts: Hosts): void {
    const follows = Object.values(hosts).some(
      (host) => hasAddresses(host) || host["anycast-mac"] !== undefined,
    );
    this.hosts = hosts;
    for (const name of Object.keys(hosts)) this.untaken.add(name);
    if (follows) this.watcher ??= watchAddresses(() => void this.refresh());
    else this.stopWatching();
    void this.refresh();
  }

  /** Resolves when the interfaces that exist have their addresses. */
  refresh(): Promise<void> {
    return this.chore.request();
  }

  close(): void {
    this.jobs.close();
    this.stopWatching();
  }

  private stopWatching(): void {
    this.watcher?.close();
    this.watcher = undefined;
  }

  private *keep(): Job {
    const { hosts } = this;
    const problems = new Map<string, string>();
    let readings = yield* this.read();
    for (let round = 1; round < MOST_ROUNDS && (yield* this.mend(readings, problems)); round++)
      readings = yield* this.read();
    // A reload has come in between, and has asked for another run.
    if (hosts !== this.hosts) return;
    this.readings = readings;
    this.problems = [...problems.values()];
    this.onRead();
  }

  /** Leaves out an interface that has the name of a host interface, and is somebody else's. */
  private *read(): Job<Map<string, HostReading>> {
    const names = Object.keys(this.hosts);
    if (names.length === 0) return new Map();
    const all = yield* call("readHosts", [...names, ...names.map(innerName)]);
    const links = new Map([...all].map(([name, { link }]) => [name, link]));
    return new Map([...all].filter(([name]) => names.includes(name) && hostConflict(name, links) === null));
  }

  /** Returns whether anything changed. */
  private *mend(readings: ReadonlyMap<string, HostReading>, problems: Map<string, string>): Job<boolean> {
    let changed = false;
    for (const [name, { link, addresses }] of readings) {
      const host = this.hosts[name];
      if (host === undefined) continue;
      const present = addresses.map(({ address, prefixLength, ours, duplicate }) => {
        const text = addressToText(address);
        if (ours && duplicate)
          problems.set(`${name} ${text}`, `${name}: another machine has the address ${text}`);
        return { address: text, length: prefixLength, ours };
      });
      for (const change of addressChanges(host, present, this.untaken.delete(name))) {
        try {
          yield* carryOut(change, link.ifindex);
          changed = true;
        } catch (error) {
          const cause = hasCode(error, "EACCES") ? "IPv6 is disabled on it" : messageOf(error);
          problems.set(
            `${name} ${change.address}`,
            `${name}: cannot set the address ${change.address}: ${cause}`,
          );
        }
      }
    }
    return changed;
  }
}
