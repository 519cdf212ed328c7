/** One reading of the kernel's tables, kept up to date until something happens that the kernel does not spell out. */
import { isDeepStrictEqual } from "node:util";
import { unless } from "../../linux/errors.js";
import type { Netlink } from "../../linux/netlink.js";
import {
  AddressMessage,
  changesDeadHops,
  decodeResolution,
  LinkMessage,
  NEIGHBOUR_HEADER,
  NeighbourMessage,
  SETTINGS_MESSAGE,
} from "../../linux/route-context.js";
import { RouteReader } from "../../linux/route-stream.js";
import {
  AddressFamily,
  decodeNextHop,
  NEXT_HOP_HEADER,
  NextHopMessage,
  RouteMessage,
  RuleMessage,
  Table,
} from "../../linux/route-messages.js";
import type { Place } from "../layout.js";
import { HostLinks } from "./host-links.js";
import type { Memory, Progress } from "./memory.js";
import { type Handler, type Notifications, Outdated } from "./notifications.js";
import { changeOf } from "./route-sets.js";
import { readTable } from "./table-reader.js";
import { isLocalRange, type PrefixRoutes, type TableName, Tables } from "./tables.js";
import type { MirrorContents } from "./view.js";

/** Notifications between two flushes, and between two looks at the socket during a replay. */
const BATCH = 4096;

export interface Sources {
  memory: Memory;
  progress: Progress;
  /** Just opened. */
  notifications: Notifications;
  socket: Netlink;
  hosts: ReadonlySet<string>;
  firewall: Place | null;
}

export class Reflection {
  private readonly links: HostLinks;
  private readonly names: TableName[];
  private readonly tables: Tables;
  private readonly reader = new RouteReader();
  private linksChanged = true;
  private rulesChanged = false;
  /** False until all notifications that may be older than a dump have been taken in. */
  private live = false;

  /** Reads everything, which takes seconds for a full table. */
  constructor(private readonly sources: Sources) {
    const { memory, notifications, socket, hosts } = sources;
    // The links are noted as of the moment from which notifications count. The dumps show all that came before.
    const links = (this.links = new HostLinks(socket, hosts, sources.firewall));
    notifications.read((type, _, bytes, start, end) => {
      if (type === LinkMessage.new || type === LinkMessage.delete)
        links.note(bytes.subarray(start, end), type === LinkMessage.delete);
    });
    // The kernel announces that a link has gone down before it removes the routes.
    socket.awaitNetworkLock();
    links.readRules();
    this.names = links.tablesInUse();
    this.tables = new Tables(memory, this.names, links.isHost);
    const nextHops = unless(["EOPNOTSUPP"], () =>
      socket.dump(NextHopMessage.get, [Buffer.alloc(NEXT_HOP_HEADER)]),
    );
    for (const { type, payload } of [
      ...(nextHops ?? []),
      ...socket.dump(NeighbourMessage.get, [Buffer.alloc(NEIGHBOUR_HEADER)]),
    ])
      this.handleOther(type, payload);
    for (const ipv6 of new Set(this.names.map((name) => name.ipv6))) this.dump({ ipv6, table: Table.local });
    for (const name of this.names) this.dump(name);
    this.tables.flush();
    let count = 0;
    notifications.putAside(() => undefined);
    notifications.replay((...message) => {
      this.handle(...message);
      if (++count % BATCH === 0) notifications.putAside(() => undefined);
    });
  }

  /** Takes in what has been announced. Returns false if there is more. */
  catchUp(): boolean {
    const { notifications, progress, memory } = this.sources;
    const last = notifications.read(this.handle, BATCH);
    if (this.rulesChanged) {
      this.rulesChanged = false;
      this.links.readRules();
      if (!isDeepStrictEqual(this.links.tablesInUse(), this.names)) throw new Outdated("the rules changed");
    }
    this.tables.flush();
    if (last !== null) {
      this.tables.endReplay();
      if (this.linksChanged) this.links.write(this.tables);
      [this.linksChanged, this.live] = [false, true];
      progress.confirm(last);
    }
    progress.advanceEpoch();
    memory.endEpoch();
    return last !== null;
  }

  get isLive(): boolean {
    return this.live;
  }

  /** For the settings that change unannounced. */
  refreshSettings(): void {
    if (this.live) this.links.write(this.tables);
  }

  contents(): MirrorContents {
    return {
      tables: this.tables.mirrored.map(({ ipv6, table, prefixes }) => ({
        family: ipv6 ? "ipv6" : "ipv4",
        table,
        prefixes,
      })),
      "asked-prefixes": this.tables.targets.askingPrefixes,
      neighbours: this.tables.neighbours.resolved,
      "used-octets": this.sources.memory.octetsInUse,
      exceptions: this.links.exceptions,
    };
  }

  private dump(name: TableName): void {
    const { notifications, progress } = this.sources;
    const checkDeletions = (each: (news: PrefixRoutes) => void): void => {
      if (progress.abandoned) throw new Outdated("the daemon is closing");
      notifications.putAside((type, _, bytes, start, end) => {
        if (type !== RouteMessage.delete) return;
        this.reader.read(bytes, start, end);
        each(this.reader);
      });
    };
    readTable({ ...name, onRoutes: (news) => this.tables.change(news, "add"), checkDeletions });
  }

  private readonly handle: Handler = (type, flags, bytes, start, end) => {
    if (type !== RouteMessage.new && type !== RouteMessage.delete)
      return this.handleOther(type, bytes.subarray(start, end));
    this.reader.read(bytes, start, end);
    if (isLocalRange(this.reader)) throw new Outdated("a range of local addresses changed");
    this.tables.change(this.reader, type === RouteMessage.delete ? "delete" : changeOf(flags));
  };

  private handleOther(type: number, payload: Buffer): void {
    const { targets, neighbours } = this.tables;
    switch (type) {
      case NeighbourMessage.new:
      case NeighbourMessage.delete: {
        const news = decodeResolution(payload);
        if (news !== null && this.links.isHost(news.ifindex))
          neighbours.update(news.ifindex, news.address, type === NeighbourMessage.new ? news.mac : null);
        return;
      }
      case NextHopMessage.new:
      case NextHopMessage.delete: {
        const { id, object } = decodeNextHop(payload);
        if (type === NextHopMessage.delete && targets.isInUse(id))
          throw new Outdated(`next hop ${id} was deleted, and its routes with it`);
        return targets.setNextHop(id, type === NextHopMessage.new ? object : null);
      }
      case LinkMessage.new:
      case LinkMessage.delete: {
        const link = this.links.note(payload, type === LinkMessage.delete);
        if (link !== null && (link.host || targets.usedLinks.has(link.ifindex)))
          throw new Outdated(`${link.name} changed`);
        this.linksChanged = true;
        return;
      }
      case AddressMessage.new:
      case AddressMessage.delete: {
        // Losing an address takes routes away, and gaining an IPv4 one brings dead next hops back.
        const gained = type === AddressMessage.new;
        if (gained && payload[0] !== AddressFamily.ipv4) return;
        if ((gained ? targets.deadLinks : targets.usedLinks).has(payload.readInt32LE(4)))
          throw new Outdated(`an address was ${gained ? "added" : "removed"}`);
        return;
      }
      case RuleMessage.new:
      case RuleMessage.delete:
        this.rulesChanged = this.linksChanged = true;
        return;
      case SETTINGS_MESSAGE:
        if (changesDeadHops(payload)) throw new Outdated("ignore_routes_with_linkdown changed");
        this.linksChanged = true;
    }
  }
}
